/* What a fetch is to get. A transaction writes it, and routing reads it. */
#pragma once

#include "cache/rules/ranges.h"
#include "cache/store/reader.h"
#include "dataplane/proxy/common/request.h"

enum purpose {
    PURPOSE_FETCH,    /* `stored` may have a stale response, in case the origin fails */
    PURPOSE_VALIDATE, /* `stored` has the response to be validated */
    PURPOSE_RESUME,   /* `stored` has the start of a body whose fill was abandoned */
    PURPOSE_SLICES,   /* `stored` has a sparse object that lacks the range */
    PURPOSE_TUNNEL,
};

/* Of so many fetches for the same slices in a row, the last is passed on and not stored. */
#define SLICE_TRIES_MAX 3

/* What the routers made of a key when its burst was probed. */
struct route_hint {
    bool is_known;
    uint64_t bits;
};

struct fetch_spec {
    struct request *request;
    enum purpose purpose;
    struct reader stored;
    struct range range; /* is asked for in place of the request's own Range */
    bool asks_range;
    bool is_background;   /* it is a GET for the store's sake, whatever the request was */
    bool is_midway;       /* the client has been sent the head of `stored` */
    bool is_futile;       /* the last response for the URL could not be shared */
    bool is_unshareable;  /* nor could any part of it be stored */
    bool follows_another; /* the request has waited for another fetch, in vain */
    uint8_t slice_tries;
    struct route_hint hint;
};

static inline enum method fetch_method(const struct fetch_spec *spec) {
    return spec->is_background ? METHOD_GET : spec->request->http.method;
}

static inline bool may_store_slices(const struct fetch_spec *spec) {
    return spec->slice_tries < SLICE_TRIES_MAX && !spec->request->bypasses_store;
}
