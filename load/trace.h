/* An access log's requests, as objects to ask for. */
#pragma once

#include "cache/base/catalogue.h"

/* Zeroed to begin with. */
struct trace {
    struct catalogue paths; /* fit to send; an absolute URL's host is its first part */
    uint64_t *sizes;        /* the first that was logged for each */
    uint32_t *requests;     /* each the number of a path */
    uint64_t request_count, request_capacity, size_capacity;
};

/* False if the target is too long to send, or there are too many. */
bool trace_add(struct trace *trace, struct text target, uint64_t size);
void trace_destroy(struct trace *trace);

/* False if the log does not have it. */
bool trace_size_of(const struct trace *trace, struct text path, uint64_t *size);
