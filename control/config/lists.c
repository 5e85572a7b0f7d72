#include "control/config/lists.h"

#include "cache/base/memory.h"
#include "control/config/values.h"
#include "control/text/source.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

static bool check_count(const struct config_key *key, size_t count, struct error *error) {
    if (count == 0 && key->fallback == NULL)
        return fail(error, "expected at least one entry");
    return count <= key->capacity || fail(error, "expected at most %zu entries", key->capacity);
}

bool resize_list(struct settings_buffer *buffer, const struct config_key *key, void *base,
                 size_t count, struct error *error) {
    if (!check_count(key, count, error))
        return false;
    if (key->is_in_tail)
        return relative_allocate(key_array(key, base), tail_of(buffer), count, key->size) ||
               fail(error, TAIL_IS_FULL);
    memset(key_item(key, base, 0), 0, key->size * key->capacity);
    *key_count(key, base) = (uint32_t)count;
    return true;
}

void *items_next(struct items *items, const struct config_key *key) {
    if (items->count == items->capacity)
        items->values = memory_grown(items->values, key->size, &items->capacity, items->count + 1);
    return memset(items->values + items->count++ * key->size, 0, key->size);
}

static bool add_value(struct items *items, const struct config_key *key, struct text text,
                      struct error *error) {
    return check_count(key, items->count + 1, error) &&
           value_parse(key, text, items_next(items, key), error);
}

static bool add_line(struct items *items, const struct config_key *key, struct text line,
                     struct error *error) {
    for (line = text_cut(&line, '#'); line.len > 0; take_text(&line, 1)) {
        size_t len = 0;
        while (len < line.len && !is_blank(line.data[len]) && line.data[len] != ',')
            len++;
        if (len > 0 && !add_value(items, key, take_text(&line, len), error))
            return false;
    }
    return true;
}

/* An empty list often has another meaning, such as "as in access.clients", so it is refused. */
static bool add_file(struct items *items, const struct config_key *key, struct text name,
                     struct error *error) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%.*s", TEXT_ARGS(name));
    char *source = source_read(path, error);
    uint64_t before = items->count;
    bool is_sound = source != NULL;
    struct text rest = is_sound ? text_of(source) : TEXT("");
    for (unsigned number = 1; is_sound && rest.len > 0; number++)
        is_sound = add_line(items, key, text_cut(&rest, '\n'), error) ||
                   fail(error, "%s:%u: %s", path, number, error->message);
    free(source);
    return is_sound && (items->count > before || fail(error, "%s lists nothing", path));
}

bool items_add(struct items *items, const struct config_key *key, struct text text,
               struct error *error) {
    text = text_trim(text);
    return (names_list_file(key, text) ? add_file : add_value)(items, key, text, error);
}

bool items_end(struct items *items, bool is_sound, struct settings_buffer *buffer,
               const struct config_key *key, void *base, struct error *error) {
    if (is_sound && key->type == VALUE_PREFIX && key->is_in_tail && items->count > 0)
        items->count = prefixes_sort((struct prefix *)items->values, items->count);
    is_sound = is_sound && resize_list(buffer, key, base, items->count, error);
    if (is_sound && items->count > 0)
        memcpy(key_item(key, base, 0), items->values, items->count * key->size);
    free(items->values);
    return is_sound;
}

bool set_list(struct settings_buffer *buffer, const struct config_key *key, void *base,
              struct text text, struct error *error) {
    struct items items = {0};
    bool is_sound = true;
    for (text = text_trim(text); is_sound && text.len > 0;)
        is_sound = items_add(&items, key, text_cut(&text, ','), error);
    return items_end(&items, is_sound, buffer, key, base, error);
}

bool set_tail_string(struct settings_buffer *buffer, struct relative_array *array, struct text text,
                     struct error *error) {
    if (!relative_allocate(array, tail_of(buffer), text.len > 0 ? text.len + 1 : 0, 1))
        return fail(error, TAIL_IS_FULL);
    if (text.len > 0)
        memcpy(relative_items(array), text.data, text.len);
    return true;
}
