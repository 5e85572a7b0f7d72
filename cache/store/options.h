/* An object's optional fields, which follow its head in memory and on disk. Each is a type of one
 * byte, a length of two, and that many bytes. A release keeps the types that it does not know, so
 * adding one needs no new version of either format. */
#pragma once

#include "cache/store/record.h"

/* These numbers are stored. */
enum option_type {
    OPTION_FIELD_TABLE = 1,  /* see rules/stored_head.h; it comes first, and is only in memory */
    OPTION_PURGE_SERIAL = 4, /* of a site's object: see tombstones.h */
};

struct PACKED option_header {
    uint8_t type;
    uint16_t len;
};

void put_option(struct builder *out, enum option_type type, struct text value);

/* Whether their lengths add up, and there is no field table among them. */
bool options_are_sound(struct text options);

/* Each gives the first of that type, which is empty if there is none. */
struct text option_in(struct text options, enum option_type type);
struct text object_option(const struct object *object, enum option_type type);

/* All but the field table, which is made anew with each head. */
struct text object_kept_options(const struct object *object);
