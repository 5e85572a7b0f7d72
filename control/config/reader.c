#include "control/config/reader.h"

#include "control/config/lists.h"
#include "control/config/values.h"

#include <stdio.h>

static bool read_scalar(const struct config_key *key, const config_setting_t *setting, void *value,
                        struct error *error) {
    char number[32];
    switch (config_setting_type(setting)) {
    case CONFIG_TYPE_STRING:
        return value_parse(key, text_of(config_setting_get_string(setting)), value, error);
    case CONFIG_TYPE_BOOL:
        if (key->type != VALUE_SWITCH)
            return fail_expected(error, key, "true or false");
        return value_parse(key, text_of(config_setting_get_bool(setting) ? "true" : "false"), value,
                           error);
    case CONFIG_TYPE_INT:
    case CONFIG_TYPE_INT64:
        if (!is_numeric(key))
            return fail_expected(error, key, "a number without quotes");
        snprintf(number, sizeof number, "%lld", config_setting_get_int64(setting));
        return value_parse(key, text_of(number), value, error);
    case CONFIG_TYPE_FLOAT:
        if (key->type != VALUE_PROBABILITY)
            return fail_expected(error, key, "a fraction");
        double fraction = config_setting_get_float(setting);
        snprintf(number, sizeof number, fraction >= 1e-6 ? "%.6f" : "%g", fraction);
        return value_parse(key, text_of(number), value, error);
    default:
        return fail_expected(error, key, config_setting_is_group(setting) ? "a group" : "a list");
    }
}

static bool read_single(struct reading *reading, const struct config_key *key,
                        const config_setting_t *setting, void *base) {
    struct error *error = reading->document->error;
    char room[TAIL_STRING_MAX] = "";
    bool is_read = key->is_in_tail ? read_scalar(key, setting, room, error) &&
                                         set_tail_string(reading->buffer, key_array(key, base),
                                                         text_of(room), error)
                                   : read_scalar(key, setting, key_item(key, base, 0), error);
    return is_read || blame(reading->document, setting, NULL);
}

/* One item alone stands for a list of it. */
static bool is_list(const config_setting_t *setting) {
    return config_setting_is_list(setting) || config_setting_is_array(setting);
}

static unsigned item_count(const config_setting_t *setting) {
    return is_list(setting) ? (unsigned)config_setting_length(setting) : 1;
}

static config_setting_t *item_of(config_setting_t *setting, unsigned index) {
    return is_list(setting) ? config_setting_get_elem(setting, index) : setting;
}

/* NULL unless the list is all of one file of networks. */
static struct shared_list *shared_list_for(struct reading *reading, const struct config_key *key,
                                           config_setting_t *setting) {
    const char *path =
        item_count(setting) == 1 ? config_setting_get_string(item_of(setting, 0)) : NULL;
    if (path == NULL || key->type != VALUE_PREFIX || !key->is_in_tail ||
        !names_list_file(key, text_of(path)) || strlen(path) >= sizeof reading->shared->path)
        return NULL;
    for (size_t i = 0; i < COUNT_OF(reading->shared); i++)
        if (strcmp(reading->shared[i].path, path) == 0)
            return &reading->shared[i];
    struct shared_list *shared = RING_AT(reading->shared, reading->shared_count++);
    snprintf(shared->path, sizeof shared->path, "%s", path);
    shared->networks = NULL;
    return shared;
}

static bool read_values(struct reading *reading, const struct config_key *key,
                        config_setting_t *setting, void *base) {
    struct error *error = reading->document->error;
    struct shared_list *shared = shared_list_for(reading, key, setting);
    if (shared != NULL && shared->networks != NULL) {
        relative_share(key_array(key, base), shared->networks);
        return true;
    }
    struct items items = {0};
    const config_setting_t *culprit = NULL;
    for (unsigned i = 0; culprit == NULL && i < item_count(setting); i++) {
        const config_setting_t *item = item_of(setting, i);
        const char *string = config_setting_get_string(item);
        if (!(string != NULL && names_list_file(key, text_of(string))
                  ? items_add(&items, key, text_of(string), error)
                  : read_scalar(key, item, items_next(&items, key), error)))
            culprit = item;
    }
    if (shared != NULL)
        shared->networks = key_array(key, base);
    return items_end(&items, culprit == NULL, reading->buffer, key, base, error) ||
           blame(reading->document, culprit != NULL ? culprit : setting, NULL);
}

static bool read_groups(struct reading *reading, const struct config_key *key,
                        config_setting_t *setting, void *base) {
    struct document *document = reading->document;
    if (!resize_list(reading->buffer, key, base, item_count(setting), document->error))
        return blame(document, setting, NULL);
    for (unsigned i = 0; i < item_count(setting); i++) {
        config_setting_t *item = item_of(setting, i);
        void *value = key_item(key, base, i);
        bool is_read;
        if (config_setting_is_group(item)) {
            is_read = read_group(reading, key->members, item, value);
        } else if (key->has_shorthand) {
            values_set_defaults(key->members, value);
            is_read = read_single(reading, key->members, item, value);
        } else {
            is_read = fail_expected(document->error, key, "something else") ||
                      blame(document, item, NULL);
        }
        if (!is_read)
            return false;
    }
    return true;
}

static bool read_key(struct reading *reading, const struct config_key *key,
                     config_setting_t *setting, void *base) {
    if (key->type == VALUE_GROUP)
        return read_groups(reading, key, setting, base);
    return key->capacity > 0 ? read_values(reading, key, setting, base)
                             : read_single(reading, key, setting, base);
}

static bool is_section(const struct config_key *table, const char *name) {
    size_t len = strlen(name);
    for (const struct config_key *key = table; key->name != NULL; key++)
        if (strncmp(key->name, name, len) == 0 && key->name[len] == '.')
            return true;
    return false;
}

static bool read_members(struct reading *reading, const struct config_key *table,
                         config_setting_t *group, const char *section, void *base) {
    for (int i = 0; i < config_setting_length(group); i++) {
        config_setting_t *member = config_setting_get_elem(group, (unsigned)i);
        char name[128];
        snprintf(name, sizeof name, "%s%s%s", section, section[0] != '\0' ? "." : "",
                 config_setting_name(member));
        const struct config_key *key = key_named(table, name);
        bool read;
        if (key != NULL)
            read = read_key(reading, key, member, base);
        else if (!is_section(table, name))
            read = fail_unknown_key(reading->document->error, table, name) ||
                   blame(reading->document, member, NULL);
        else if (config_setting_is_group(member))
            read = read_members(reading, table, member, name, base);
        else
            read = fail(reading->document->error, "expected a group in { }") ||
                   blame(reading->document, member, NULL);
        if (!read)
            return false;
    }
    return true;
}

/* NULL if the group leaves it out. */
static config_setting_t *given_in(config_setting_t *group, const char *name) {
    char part[64];
    for (struct text rest = text_of(name); group != NULL && rest.len > 0;) {
        struct text next = text_cut(&rest, '.');
        *(char *)mempcpy(part, next.data, next.len) = '\0';
        group = config_setting_get_member(group, part);
    }
    return group;
}

static void inherit(const struct config_key *table, const void *base,
                    const struct config_key *inner_table, config_setting_t *inner_group,
                    void *inner) {
    for (const struct config_key *key = inner_table; key->name != NULL; key++) {
        if (!key->is_inherited || given_in(inner_group, key->name) != NULL)
            continue;
        const struct config_key *outer = key_named(table, key->name);
        if (key->is_in_tail)
            relative_share(key_array(key, inner), key_array(outer, base));
        else
            memcpy(key_item(key, inner, 0), key_item(outer, base, 0), key->size);
    }
}

static bool fill_absent(struct reading *reading, const struct config_key *key, void *base) {
    struct error *error = reading->document->error;
    if (key->fallback != NULL)
        return !key->is_in_tail || key->fallback[0] == '\0' ||
               set_list(reading->buffer, key, base, text_of(key->fallback), error);
    char room[256];
    struct builder expected = BUILDER_ON(room);
    put_expected(&expected, key);
    return fail(error, "missing; expected %s%.*s", key->capacity > 0 ? "a list, each " : "",
                TEXT_ARGS(built(&expected)));
}

bool read_group(struct reading *reading, const struct config_key *table, config_setting_t *group,
                void *base) {
    values_set_defaults(table, base);
    if (!read_members(reading, table, group, "", base))
        return false;
    for (const struct config_key *key = table; key->name != NULL; key++) {
        config_setting_t *given = given_in(group, key->name);
        if (given == NULL && !fill_absent(reading, key, base))
            return blame_path(reading->document, group, key->name);
        for (unsigned i = 0; given != NULL && key->type == VALUE_GROUP && i < item_count(given);
             i++)
            inherit(table, base, key->members, item_of(given, i), key_item(key, base, i));
    }
    return true;
}
