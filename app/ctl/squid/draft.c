#include "app/ctl/squid/draft.h"

json_t *member_of(json_t *group, const char *name, json_t *(*make)(void)) {
    if (json_object_get(group, name) == NULL)
        json_object_set_new(group, name, make());
    return json_object_get(group, name);
}

bool list_holds(const json_t *list, const json_t *value) {
    for (size_t i = 0; i < json_array_size(list); i++)
        if (json_equal(json_array_get(list, i), value))
            return true;
    return false;
}

void add_once(json_t *list, json_t *value) {
    if (!list_holds(list, value))
        json_array_append(list, value);
}

json_t *checked_value(const struct config_key *key, struct text text, struct error *why) {
    union {
        struct listener listener;
        struct rule rule;
    } room;
    uint64_t number;
    if (!value_parse(key, text, &room, why))
        return NULL;
    if (is_numeric(key) && text_to_number(text, &number))
        return json_integer((json_int_t)number);
    return key->type == VALUE_SWITCH ? json_boolean(IS(text, "true")) : json_text(text);
}

const struct config_key *key_in(const char *group, const char *name) {
    return key_named(key_named(config_keys, group)->members, name);
}

bool set_key(struct translation *to, const char *name, struct text text, struct error *why) {
    const struct config_key *key = key_named(config_keys, name);
    json_t *value = checked_value(key, text, why), *group = to->config;
    const char *dot = strchr(name, '.');
    char group_name[32];
    if (value == NULL)
        return fail(why, "%s: %s", name, why->message);
    if (dot != NULL) {
        snprintf(group_name, sizeof group_name, "%.*s", (int)(dot - name), name);
        group = member_of(group, group_name, json_object);
    }
    if (key->capacity > 0)
        add_once(member_of(group, dot + 1, json_array), value);
    else
        json_object_set(group, dot != NULL ? dot + 1 : name, value);
    json_decref(value);
    return true;
}

bool has_word(const struct squid_line *line, const char *word) {
    for (size_t i = 1; i < line->count; i++)
        if (text_equal(line->words[i], text_of(word)))
            return true;
    return false;
}
