/* Vary (RFC 9111, 4.1). A variant is what a request said in the fields that the response names:
 * a line for each, "name:value" if the origin was sent the field and "name" if it was not. Lists
 * are normalised. */
#pragma once

#include "cache/rules/fields.h"

#define VARIANT_MAX (8 * KIB)
#define VARY_NAMES_MAX 32
#define VARIANT_ITEMS_MAX 128 /* in one field's list */
#define VARYING_REQUEST_FIELDS_MAX 100

/* Sets `out->overflowed` also if the response varies on too many fields, or on a malformed name. */
void put_variant(struct builder *out, const struct fields *response, const struct fields *request);

/* The request's variant, for the fields that another variant names. */
void put_variant_like(struct builder *out, struct text variant, const struct fields *request);

bool variant_matches(struct text variant, const struct fields *request);

/* For each of a URL's variants in turn. `asked` starts empty, with room for VARIANT_MAX, and keeps
 * the request's variant for the next that names the same fields. */
bool variant_matches_next(struct text variant, const struct fields *request, struct builder *asked);

/* Whether a request's field says nothing of who sent it, so that other caches may be told. */
bool is_impersonal_field(struct text name);
bool is_impersonal_variant(struct text variant);
