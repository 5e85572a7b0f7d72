/* What a run is to do. It is shared by all threads, and only `first_seen` changes. */
#pragma once

#include "cache/arena/handshakes.h"
#include "cache/base/address.h"
#include "load/content.h"
#include "load/trace.h"
#include "load/zipf.h"

#define REQUEST_BYTES_MAX (48 * KIB)
#define ORIGIN_FIELD_MAX 256

/* What a body must be. */
enum content_rule {
    CONTENT_STABLE,  /* like the first that came for its URL */
    CONTENT_PATTERN, /* what our origin serves for its path */
    CONTENT_ANY,
};

struct plan {
    /* A request is `opening`, a path, `closing` and a blank line. The path is an object of the
     * trace, or else `before`, the object's number if the URL is `numbered`, and `after`. */
    struct text opening, before, after, closing;
    bool numbered;
    /* Unless `host_count` is 0, the object's number modulo that and `last` follow `closing`. */
    uint64_t host_count;
    struct text last;
    /* For HTTP/2: a line for each field but the path, with a space after its name. */
    struct text h2_fields;
    uint64_t streams;             /* on each HTTP/2 connection */
    struct request_options usual; /* unless a list gives them; `closing` has the range's field */
    bool is_head;
    const struct trace *trace; /* or NULL */
    const struct zipf *zipf;   /* NULL to take the objects in turn */
    uint64_t object_count; /* 0 if each request is for a new one, counting from `first_number` */
    uint64_t first_number;

    struct endpoint server;
    struct handshake_rings *handshakes; /* NULL without TLS; else each thread's needs a service */
    struct handshake_order order;
    uint64_t connections;    /* 0 to be only an origin */
    uint64_t h2_connections; /* of those */
    uint64_t rate;           /* requests a second; 0 for a closed loop */
    uint64_t requests;       /* 0 for no limit */
    uint64_t priming;        /* objects to request in turn before the run */
    tick_t duration;         /* 0 for no limit */
    tick_t warm_up, timeout;
    bool keep_alive;

    uint64_t status;                           /* that responses must have; 0 for any 2xx */
    struct text expected_name, expected_value; /* of a field that they must have, if any */
    uint64_t content, sample_stride;
    uint64_t *first_seen; /* for CONTENT_STABLE, a mark for each object; 0 until it has come */

    uint64_t origin_port; /* 0 for none */
    uint64_t body_size;
    struct text origin_field; /* a line that the origin adds, without its end; or empty */
    bool is_chunked;
    const struct pattern *pattern;
};

static inline bool plan_is_bodiless(const struct plan *plan) {
    return plan->is_head || plan->status == 304;
}

static inline bool plan_expects(const struct plan *plan, struct text name, struct text value) {
    return text_equal_nocase(name, plan->expected_name) && text_equal(value, plan->expected_value);
}
