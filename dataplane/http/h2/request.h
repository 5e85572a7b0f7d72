/* From a field block to a request (RFC 9113, 8.2 and 8.3). Whatever an HTTP/1.1 origin could read
 * in another way is malformed. */
#pragma once

#include "dataplane/http/h2/hpack.h"
#include "dataplane/http/h2/priority.h"
#include "dataplane/http/message.h"

struct h2_head {
    struct http_request request; /* it may have a refusal */
    struct fields fields;
    struct priority priority;
    size_t decoded_bytes;
    char room[HEAD_MAX];
};

/* Each reads the whole block, and is false if the message is malformed. Look at the reader first.
 */
bool h2_read_request(struct h2_head *head, struct hpack_reader *reader, enum url_scheme scheme,
                     bool ends_stream, char cookie_room[HEAD_MAX]);
bool h2_read_trailers(struct hpack_reader *reader, size_t *decoded_bytes);
