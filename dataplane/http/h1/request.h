/* From the head of an HTTP/1 request to its meaning (RFC 9112, 3.2 and 3.3). */
#pragma once

#include "dataplane/http/h1/head.h"

/* `head` has been parsed or refused, or else `head->refusal` says why it never will be. The request
 * borrows from it. Sets all but `began`. `scheme` is the connection's. */
void request_of_head(struct http_request *request, const struct head *head, enum url_scheme scheme);
