/* HTTP header fields, read in place. The caching rules and the proxy share this model; checking
 * what came from the wire is the job of dataplane/http/. */
#pragma once

#include "cache/base/text.h"

#define KNOWN_FIELDS(X)                                       \
    X(AGE, "age")                                             \
    X(AUTHORIZATION, "authorization")                         \
    X(CACHE_CONTROL, "cache-control")                         \
    X(CDN_CACHE_CONTROL, "cdn-cache-control")                 \
    X(CDN_LOOP, "cdn-loop")                                   \
    X(CONNECTION, "connection")                               \
    X(CONTENT_DIGEST, "content-digest")                       \
    X(CONTENT_ENCODING, "content-encoding")                   \
    X(CONTENT_LENGTH, "content-length")                       \
    X(CONTENT_LOCATION, "content-location")                   \
    X(CONTENT_MD5, "content-md5")                             \
    X(CONTENT_RANGE, "content-range")                         \
    X(CONTENT_TYPE, "content-type")                           \
    X(DATE, "date")                                           \
    X(ETAG, "etag")                                           \
    X(EXPECT, "expect")                                       \
    X(EXPIRES, "expires")                                     \
    X(HOST, "host")                                           \
    X(IF_MATCH, "if-match")                                   \
    X(IF_MODIFIED_SINCE, "if-modified-since")                 \
    X(IF_NONE_MATCH, "if-none-match")                         \
    X(IF_RANGE, "if-range")                                   \
    X(IF_UNMODIFIED_SINCE, "if-unmodified-since")             \
    X(KEEP_ALIVE, "keep-alive")                               \
    X(LAST_MODIFIED, "last-modified")                         \
    X(LOCATION, "location")                                   \
    X(MAX_FORWARDS, "max-forwards")                           \
    X(PRAGMA, "pragma")                                       \
    X(PROXY_AUTHENTICATE, "proxy-authenticate")               \
    X(PROXY_AUTHENTICATION_INFO, "proxy-authentication-info") \
    X(PROXY_AUTHORIZATION, "proxy-authorization")             \
    X(PROXY_CONNECTION, "proxy-connection")                   \
    X(RANGE, "range")                                         \
    X(SET_COOKIE, "set-cookie")                               \
    X(TE, "te")                                               \
    X(TRAILER, "trailer")                                     \
    X(TRANSFER_ENCODING, "transfer-encoding")                 \
    X(UMBEL_POOL, "umbel-pool")                               \
    X(UMBEL_REALM, "umbel-realm")                             \
    X(UPGRADE, "upgrade")                                     \
    X(VARY, "vary")                                           \
    X(VIA, "via")                                             \
    X(X_ACCEPT_DIGEST_UPDATE, "x-accept-digest-update")       \
    X(X_DIGEST_UPDATE, "x-digest-update")

#define AS_FIELD_ID(id, name) FIELD_##id,
enum field_id { FIELD_OTHER, KNOWN_FIELDS(AS_FIELD_ID) FIELD_COUNT };

typedef uint64_t field_set;
#define FIELD_BIT(id) ((field_set)1 << FIELD_##id)

/* What only Umbel nodes say, and only to each other. */
#define NAMESPACE_FIELD "Umbel-Realm"
#define POOL_FIELD "Umbel-Pool"
#define PEER_FIELDS                                                                       \
    (FIELD_BIT(UMBEL_POOL) | FIELD_BIT(UMBEL_REALM) | FIELD_BIT(X_ACCEPT_DIGEST_UPDATE) | \
     FIELD_BIT(X_DIGEST_UPDATE))

#define HEAD_MAX 65535

/* A block of field lines, each ending in LF, and where the known ones first occur. Offsets are
 * relative, so a copy of the block needs only `lines.data` changed. */
struct fields {
    struct text lines;
    field_set present, repeated;
    struct {
        uint32_t at, len; /* a head that we have rewritten may be over HEAD_MAX */
    } first[FIELD_COUNT];
};

struct field {
    enum field_id id;
    struct text name, value;
};

/* Which known names have a length, and which a first letter: together they leave at most three. */
extern struct known_names {
    field_set with_length[32], with_initial[32];
    uint64_t last_words[FIELD_COUNT];
    char spelt[FIELD_COUNT][32];
} known_names;

/* `name` has no CR, the one byte that setting the lower-case bit could make pass for another. */
static inline __attribute__((always_inline)) enum field_id field_identify(struct text name) {
    const uint64_t lower = 0x2020202020202020;
    if (name.len == 0 || name.len >= COUNT_OF(known_names.with_length))
        return FIELD_OTHER;
    field_set candidates =
        known_names.with_length[name.len] & known_names.with_initial[(uint8_t)name.data[0] % 32];
    for (; candidates != 0; candidates &= candidates - 1) {
        enum field_id id = __builtin_ctzll(candidates);
        uint64_t differing = last_word(name) ^ known_names.last_words[id];
        for (size_t at = 0; at + 8 < name.len; at += 8)
            differing |= word_at(name.data + at) ^ word_at(known_names.spelt[id] + at);
        if ((differing & ~lower) == 0)
            return id;
    }
    return FIELD_OTHER;
}

static inline void fields_start(struct fields *fields, const char *lines) {
    fields->lines = (struct text){lines, 0};
    fields->present = fields->repeated = 0;
}

/* Records a line that lies within `fields->lines`, or is about to. */
static inline void fields_note(struct fields *fields, enum field_id id, struct text value) {
    field_set bit = (field_set)1 << id;
    if (fields->present & bit) {
        fields->repeated |= bit;
        return;
    }
    fields->present |= bit;
    fields->first[id].at = (uint32_t)(value.data - fields->lines.data);
    fields->first[id].len = (uint32_t)value.len;
}

/* Each indexes what we wrote ourselves. A head has a start line before its fields. */
void fields_of_lines(struct fields *fields, struct text lines);
void fields_of_head(struct fields *fields, struct text head);

static inline bool fields_have(const struct fields *fields, enum field_id id) {
    return fields->present >> id & 1;
}

/* Of the first such line; empty if there is none. */
static inline struct text field_value(const struct fields *fields, enum field_id id) {
    if (!fields_have(fields, id))
        return TEXT("");
    return (struct text){fields->lines.data + fields->first[id].at, fields->first[id].len};
}

bool field_next(struct text *lines, struct field *field);

#define FIELD_EACH(each, fields)                                                              \
    for (struct text each##_rest = (fields)->lines; each##_rest.len > 0; each##_rest.len = 0) \
        for (struct field each; field_next(&each##_rest, &(each));)

/* Passes the lines up to and with the next that has this name, and gives its value. It takes one
 * from
 * `*budget` for each, and stops when that is spent. False if it has not found one. */
bool field_seek(struct text *lines, struct text name, struct text *value, size_t *budget);

/* For a field that is not known: the first one's value, whose `data` is NULL if there is none. */
struct text field_named(struct text lines, struct text name);

/* Walks the comma-separated elements of every line with one name, minding quotes. */
struct elements {
    struct text lines, rest, value;
    enum field_id id;
    bool unclosed; /* `value` has an open quote, which may have swallowed later elements */
};

struct elements elements_of(const struct fields *fields, enum field_id id);
bool element_next(struct elements *elements);

#define ELEMENT_EACH(each, fields, id) \
    for (struct elements each = elements_of(fields, id); element_next(&(each));)

bool fields_list(const struct fields *fields, enum field_id id, struct text token);

#define CONNECTION_OPTIONS_MAX 32

/* The fields that concern only the connection that a message came on (RFC 9110, 7.6.1). */
struct hop_by_hop {
    size_t count;
    struct text named[CONNECTION_OPTIONS_MAX];
};

void hop_by_hop_of(struct hop_by_hop *hop, const struct fields *fields);
bool is_hop_by_hop(const struct hop_by_hop *hop, const struct field *field);

void put_field(struct builder *out, struct text name, struct text value);

/* Copies the end-to-end fields that are not in `omit`. */
void put_fields(struct builder *out, const struct fields *fields, field_set omit);

/* Copies the lines that are in `kept`, of a head that we wrote ourselves. */
void put_lines_of(struct builder *out, const struct fields *fields, field_set kept);
