/* Handing a stored response to another node, as multicast and the overlay do, and taking one. */
#pragma once

#include "cache/rules/rule.h"
#include "cache/store/fill.h"

#define FLAGS_SHARED (NEVER_STALE | FOR_AUTHORISED)
#define SHARED_WHILE_FRESH_FOR_MS 2000
#define SHARED_SPACE_WAIT (2 * SECOND) /* for pages to store it in, before it is given up */
#define OWN_FIELDS_MAX (NODE_NAME_MAX + 64)

/* What a rule takes with the origin's word. A node accepts only those that its own rule takes. */
enum { LIBERTY_LIFETIME = 1 << 8, LIBERTY_QUERY = 1 << 9, OVERRIDES = 3 << 8 };

static inline uint32_t overrides_of(const struct ruling *ruling) {
    return (forced_lifetime(ruling, 200) != 0 ? LIBERTY_LIFETIME : 0) |
           (ruling->drop_query || ruling->filters_query ? LIBERTY_QUERY : 0);
}

/* BLAKE2b-256. */
struct blake {
    uint8_t bytes[32];
};

struct blake blake_of(struct text bytes);
struct blake blake_of_record(const struct arena *arena, const struct record *record);

static inline bool blake_equal(const struct blake *a, const struct blake *b) {
    return memcmp(a, b, sizeof *a) == 0;
}

static inline bool must_encrypt(const struct settings *settings, const struct object *object) {
    return confidential_site_of(settings, object->namespace_id, object_url(object)) != NULL;
}

/* Whether it is a whole 200 that any shared cache may store and serve, for a while yet, and that
 * says nothing of who asked for it. A sparse one may still lack slices. One that came by HTTPS
 * is so only if must_encrypt() holds. */
bool is_shareable(const struct settings *settings, const struct object *object, wall_t now);

/* The one that has the body's byte at `offset`. NULL if it is not in memory, or is not whole. */
const struct record *whole_record_at(const struct store_handle *store, const struct object *object,
                                     uint64_t offset);

/* Without Content-Length. A response that goes on from node to node would gather their Via fields
 * without end, so those can be left out too. Returns the length. */
uint16_t put_shared_head(struct builder *out, const struct object *object, bool without_our_vias);

/* For what has come from another node, and goes to clients as it is. */
bool is_safe_to_store(const struct object_spec *spec);

/* Holds its freshness to our clock, which is `clock_lag` ahead of the sender's, and to our rule.
 * Returns the rule, or NULL if we could not have stored it. */
const struct ruling *adopt_shared(struct object_spec *spec, uint32_t overrides,
                                  const struct settings *settings, wall_t clock_lag, wall_t now);

/* Of an object with the spec's URL: whether it is in the place that the spec would take. */
bool is_rival(const struct object *object, const struct object_spec *spec);

/* The first such in the store, or NULL. */
const struct object *rival_of(const struct store_handle *store, const struct object_spec *spec);

/* Those that end a shared head when it is stored. */
void put_own_fields(struct builder *out, const char *node, uint64_t length);
