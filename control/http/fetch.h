/* HTTP requests from the control plane, over the kernel's network: libcurl on our event loop. */
#pragma once

#include "cache/base/log.h"
#include "cache/base/text.h"

struct event_base;
struct fetcher;

struct fetch {
    /* Set by the caller. `done` is called once, from the loop, unless the fetch is cancelled. */
    uint64_t body_max;
    void (*done)(struct fetch *fetch);

    long status; /* 0 if there is no whole response, and then `error` says why */
    bool too_large;
    struct error error;
    struct builder body; /* the caller's to take, or else freed by fetch_release() */
    uint64_t wire_bytes;
    void *handle, *fields;
    struct fetcher *fetcher;
};

struct fetcher *fetcher_create(struct event_base *events);

/* `fields` are whole lines without their ends, and end with NULL. */
void fetch_start(struct fetcher *fetcher, struct fetch *fetch, const char *url,
                 const char *const fields[]);

/* A field of the response, or an empty text. Valid until the next call. */
struct text fetch_field(const struct fetch *fetch, const char *name);

static inline bool fetch_is_running(const struct fetch *fetch) {
    return fetch->handle != NULL;
}

/* Cancels it if it is not done. Does nothing to one that was never started. */
void fetch_release(struct fetch *fetch);
