/* Giving a list its items. In a list of hosts or networks, an item that starts with a slash names a
 * file with more: one or several on each line, and comments after '#'. */
#pragma once

#include "control/config/keys.h"

#define TAIL_IS_FULL "the sites, rules and names together take more than 128 MiB"

/* The values that have been read so far. Zeroed, it is empty. */
struct items {
    char *values;
    uint64_t count, capacity;
};

bool items_add(struct items *items, const struct config_key *key, struct text text,
               struct error *error);

/* Room for one more, for the caller to parse into. */
void *items_next(struct items *items, const struct config_key *key);

/* Makes them the list's, unless `is_sound` is false. Frees them either way. */
bool items_end(struct items *items, bool is_sound, struct settings_buffer *buffer,
               const struct config_key *key, void *base, struct error *error);

static inline bool names_list_file(const struct config_key *key, struct text text) {
    return (key->type == VALUE_HOSTS || key->type == VALUE_PREFIX) && key->capacity > 0 &&
           text_starts(text, TEXT("/"));
}

/* Gives the list so many zeroed items. */
bool resize_list(struct settings_buffer *buffer, const struct config_key *key, void *base,
                 size_t count, struct error *error);

/* From text in which commas part the items. */
bool set_list(struct settings_buffer *buffer, const struct config_key *key, void *base,
              struct text text, struct error *error);

bool set_tail_string(struct settings_buffer *buffer, struct relative_array *array, struct text text,
                     struct error *error);
