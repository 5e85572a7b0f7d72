/* Conditional requests, both the clients' and our own (RFC 9110, 13; RFC 9111, 4.3). */
#pragma once

#include "cache/rules/fields.h"

#define CACHE_CONDITIONS (FIELD_BIT(IF_NONE_MATCH) | FIELD_BIT(IF_MODIFIED_SINCE))

/* A request with one of these goes to the origin, whatever is stored. */
#define ORIGIN_ONLY_FIELDS (FIELD_BIT(IF_MATCH) | FIELD_BIT(IF_UNMODIFIED_SINCE))

static inline bool has_validator(const struct fields *response) {
    return response->present & (FIELD_BIT(ETAG) | FIELD_BIT(LAST_MODIFIED));
}

/* Whether the client's conditions call for 304 in place of this response. */
bool is_not_modified(const struct fields *request, const struct fields *response, uint16_t status,
                     wall_t now);

/* A 304, with the fields that it repeats from our own head for the whole response. */
void put_not_modified_head(struct builder *out, const struct fields *response);

/* The conditions that ask the origin whether `stored` is still current. */
void put_conditions(struct builder *out, const struct fields *stored);

/* False if the two responses have validators that tell them apart. */
bool validators_agree(const struct fields *a, const struct fields *b);

/* What changes whenever a byte of the body does (RFC 9110, 8.8.1); empty if it has none. */
struct text strong_validator(const struct fields *response);

/* Whether parts of the two bodies, whose whole lengths are equal, may be put together. */
bool same_representation(const struct fields *stored, const struct fields *fresh);

/* True also if the request has no If-Range. */
bool if_range_holds(const struct fields *request, const struct fields *response);

/* A 304 cannot change what describes the stored bytes (RFC 9111, 3.2). */
bool describes_bytes(const struct field *field);

/* The fields of `stored` that a 304 with `update` leaves as they are. Content-Length, Date and Via
 * are left out: the caller writes those afresh. */
void put_surviving_fields(struct builder *out, const struct fields *stored,
                          const struct fields *update);
