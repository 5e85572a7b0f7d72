/* The tags by which a response can be purged: the words of Surrogate-Key, the items of Cache-Tag,
 * and the strings of Cache-Groups (RFC 9875). Case matters in all of them. */
#pragma once

#include "cache/rules/fields.h"

#define TAG_MAX 1024

struct tag_walk {
    struct text lines, rest, tag;
    enum { TAGS_IN_WORDS, TAGS_IN_ITEMS, TAGS_IN_STRINGS } syntax;
    char room[TAG_MAX];
};

/* `head` may also be field lines alone. */
void tag_walk_start(struct tag_walk *walk, struct text head);

/* Sets `tag`, which lasts until the next call. A longer one than TAG_MAX is cut there. */
bool tag_walk_next(struct tag_walk *walk);

/* Copies those of the field lines that have tags. */
void put_tag_fields(struct builder *out, struct text lines);
