/* The keys of a burst: the NIC's where it has hashed exactly the bytes that we parsed, and ours for
 * the rest. The NIC's may only be used to look. Finding a stored object with that key and URL
 * proves one, and any other must be checked before more is done with it. Thread: one worker. */
#pragma once

#include "cache/arena/arena.h"
#include "cache/key/md5.h"
#include "cache/rules/keying.h"
#include "dataplane/net/frame.h"
#include "firmware/hint.h"

/* A bit for each of a burst. */
typedef uint64_t key_set;

/* Zeroed to begin with, but for the first two. */
struct hasher {
    struct shared_state *shared;
    struct stats *stats;
    md5_fn *md5, *md5_of_one;
    bool wants_hints;
    size_t hint_count, next_hint;
    const struct rx_frame *hinted[BURST]; /* this turn's */
};

/* Where a URL lay when it was parsed. Zeroed if a rule rewrites it, or it is not http. */
struct url_source {
    const char *authority;
    struct text path;
};

static inline struct url_source source_of(const struct url *url, const struct ruling *ruling) {
    return merges_urls(ruling) || ruling->keys_fields || url->scheme != SCHEME_HTTP
               ? (struct url_source){0}
               : (struct url_source){url->authority.host.data, url->path};
}

/* What a key is the hash of: the method byte, and the URL that the object is stored under. Only a
 * site's ruling needs `request`. */
static inline void put_key_input(struct builder *out, const struct url *url,
                                 const struct ruling *ruling, const struct fields *request) {
    put(out, TEXT(KEY_METHOD_GET));
    put_stored_url(out, url, ruling);
    if (unlikely(ruling->keys_fields))
        put_keyed_fields(out, ruling, request);
}

void hasher_reconfigure(struct hasher *hasher, const struct settings *settings);

/* The frames must last until the next call. */
void hasher_begin_turn(struct hasher *hasher, const struct rx_frame frames[], size_t count);

/* `inputs` are from put_key_input(). Returns which keys are the NIC's. */
key_set hash_keys(struct hasher *hasher, const struct text inputs[],
                  const struct url_source sources[], struct key keys[], size_t count);

/* Makes these of the NIC's keys true. If one was not, no worker takes hints any more. */
void check_keys(struct hasher *hasher, const struct text inputs[], struct key keys[],
                key_set which);
