/* Every configuration key, declared once: for the file reader, for `umbelctl get`, `set` and
 * `keys`, and so for docs/keys.md. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/log.h"

enum value_type {
    VALUE_NUMBER,
    VALUE_SIZE,
    VALUE_DURATION,
    VALUE_PROBABILITY,
    VALUE_SWITCH,
    VALUE_CHOICE,
    VALUE_NAME,
    VALUE_PATH, /* which VALUE_FILE may leave empty */
    VALUE_FILE,
    VALUE_GLOB,
    VALUE_HOSTS,
    VALUE_URL_PREFIX,
    VALUE_DEVICE,
    VALUE_OPTIONS,
    VALUE_ORIGIN,
    VALUE_ORIGIN_URL,
    VALUE_TARGET,      /* a path, with any query */
    VALUE_PATH_PREFIX, /* of a URL */
    VALUE_LOCATION,
    VALUE_TOKEN,
    VALUE_PARAMETER,
    VALUE_FIELD_LINE,
    VALUE_LOG_PATTERN,
    VALUE_CORE,
    VALUE_ADDRESS,
    VALUE_PREFIX,
    VALUE_OWN_PREFIX, /* an address, with the length of its network */
    VALUE_SERVER,
    VALUE_ENDPOINT,
    VALUE_GROUP,
};

struct config_key {
    const char *name;     /* "group.key" at the top level; NULL ends a table */
    const char *fallback; /* NULL if it is required, "" if it may be left out */
    const char *meaning;  /* in Markdown */
    enum value_type type;
    bool live; /* can change without a restart */
    uint64_t min, max;
    uint16_t usual_port; /* of a server */
    const char *const *choices;
    const struct config_key *members; /* of a group */
    size_t offset, size;              /* of the value, or of a list's first item */
    size_t count_offset, capacity;    /* of a list; `capacity` is 0 for anything else */
    bool is_in_tail;    /* a list or a string with a struct relative_array at `count_offset`, and no
                           `offset` */
    bool needs_reload;  /* it is live, but `set` does not take it; no group is taken either */
    bool has_shorthand; /* one value stands for a group with only its first member */
    bool is_inherited;  /* if a group leaves it out, it is as in the group around that one */
    bool is_rate;       /* a size that may not end in "b", which would be taken for bits */
};

#define TAIL_STRING_MAX 1024

extern const struct config_key config_keys[], site_keys[];
extern const char *const driver_names[];
extern const char *const poll_names[];
extern const char *const congestion_names[];
extern const char *const action_names[];
extern const char *const forwarding_names[];
extern const char *const peer_type_names[];
extern const char *const lookup_names[];
extern const char *const role_names[];
extern const char *const level_names[];

/* NULL if there is none. */
const struct config_key *key_named(const struct config_key *table, const char *name);

/* Fails with "unknown key", and the nearest known one if any is near. */
bool fail_unknown_key(struct error *error, const struct config_key *table, const char *name);

/* Whether its value is written without quotes. */
static inline bool is_numeric(const struct config_key *key) {
    return key->type == VALUE_NUMBER || key->type == VALUE_CORE || key->type == VALUE_PROBABILITY;
}

static inline struct relative_array *key_array(const struct config_key *key, const void *base) {
    return (struct relative_array *)((char *)base + key->count_offset);
}

static inline void *key_item(const struct config_key *key, const void *base, size_t index) {
    char *first =
        key->is_in_tail ? relative_items(key_array(key, base)) : (char *)base + key->offset;
    return first + index * key->size;
}

static inline uint32_t *key_count(const struct config_key *key, const void *base) {
    return (uint32_t *)((char *)base + key->count_offset);
}
