/* The requests of an access log or of a list, as objects to ask for. */
#pragma once

#include "cache/base/catalogue.h"
#include "cache/rules/ranges.h"

/* How one request is made. */
struct request_options {
    struct range range; /* its end is 0 for the whole body */
    bool by_h2;
    bool is_last; /* on its connection */
};

/* Zeroed to begin with. */
struct trace {
    struct catalogue paths;          /* fit to send; an absolute URL's host is its first part */
    uint64_t *sizes;                 /* the first that was logged for each */
    uint32_t *requests;              /* each the number of a path */
    struct request_options *options; /* of each request of a list; NULL for a log */
    uint64_t request_count, request_capacity, size_capacity, option_capacity;
    bool has_h2;
};

/* False if the target is too long to send, or there are too many. */
bool trace_add(struct trace *trace, struct text target, uint64_t size);

/* Takes a line of a list: "PATH SIZE [range=FIRST-LAST] [h2] [close]". Returns what is wrong with
 * it, or NULL. A trace has only such requests, or none. */
const char *trace_add_listed(struct trace *trace, struct text line);

void trace_destroy(struct trace *trace);

/* False if the log does not have it. */
bool trace_size_of(const struct trace *trace, struct text path, uint64_t *size);
