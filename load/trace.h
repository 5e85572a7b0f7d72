/* An access log, as objects to request: each GET that was answered 200 with a body. It may be in
 * Common, Combined or Squid format. */
#pragma once

#include "cache/base/text.h"

struct traced_object {
    struct text path; /* fit to send; an absolute URL's host is its first part */
    uint64_t size;    /* the first that was logged */
};

struct trace {
    uint32_t object_count, request_count;
    struct traced_object *objects;
    uint32_t *requests;            /* each an index into `objects` */
    uint32_t bad_lines, first_bad; /* lines in no known format, and the number of the first */

    size_t line_count, slot_count;
    uint32_t *slots; /* an object's index plus 1, by the hash of its path */
    struct builder paths;
};

/* `log` has LF line ends, is under 4 GiB, and is not needed afterwards. */
void trace_parse(struct trace *trace, struct text log);
void trace_destroy(struct trace *trace);

/* NULL if the log does not have it. */
const struct traced_object *trace_find(const struct trace *trace, struct text path);
