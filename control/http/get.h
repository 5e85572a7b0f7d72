/* HTTP requests from the control plane, over the kernel's network: libcurl on our event loop. */
#pragma once

#include "cache/base/log.h"
#include "cache/base/text.h"

struct event_base;
struct http_client;

struct http_get {
    /* Set by the caller. `done` is called once, from the loop, unless it is cancelled. */
    uint64_t body_max;
    void (*done)(struct http_get *get);

    long status; /* 0 if there is no whole response, and then `error` says why */
    bool too_large;
    struct error error;
    struct builder body; /* the caller's to take, or else freed by http_get_release() */
    uint64_t wire_bytes;
    void *handle, *fields;
    struct http_client *client;
};

struct http_client *http_client_create(struct event_base *events);

/* `fields` are whole lines without their ends, and end with NULL. */
void http_get_start(struct http_client *client, struct http_get *get, const char *url,
                    const char *const fields[]);

/* A field of the response, or an empty text. Valid until the next call. */
struct text http_get_field(const struct http_get *get, const char *name);

static inline bool http_get_is_running(const struct http_get *get) {
    return get->handle != NULL;
}

/* Cancels it if it is not done. Does nothing to one that was never started. */
void http_get_release(struct http_get *get);
