/* get, set and reload. */
#include "cache/base/clock.h"
#include "control/cli/handlers.h"
#include "control/config/values.h"

#include <stdio.h>

#define CHANGE_WAIT (60 * SECOND)

static json_t *key_json(const struct config_key *key, const void *base);

json_t *value_json(const struct config_key *key, const void *value) {
    if (key->type == VALUE_GROUP) {
        json_t *group = json_object();
        for (const struct config_key *member = key->members; member->name != NULL; member++)
            json_object_set_new(group, member->name, key_json(member, value));
        return group;
    }
    char room[TAIL_STRING_MAX];
    struct builder out = BUILDER_ON(room);
    put_value(&out, key, value);
    bool is_json = is_numeric(key) || key->type == VALUE_SWITCH;
    return is_json ? json_loadb(out.data, out.len, JSON_DECODE_ANY, NULL) : json_text(built(&out));
}

static json_t *key_json(const struct config_key *key, const void *base) {
    if (key->capacity == 0)
        return value_json(key, key_item(key, base, 0));
    json_t *list = json_array();
    for (uint32_t i = 0; i < *key_count(key, base); i++)
        json_array_append_new(list, value_json(key, key_item(key, base, i)));
    return list;
}

struct key_name {
    char string[128];
};

static struct key_name key_name_in(struct text text) {
    struct key_name name;
    snprintf(name.string, sizeof name.string, "%.*s", TEXT_ARGS(text));
    return name;
}

/* All the keys of thousands of sites would hold up the loop. */
static json_t *site_names_json(const struct sites *sites) {
    json_t *names = json_array();
    for (uint32_t i = 0; i < sites->listed.count + sites->filed.count; i++)
        json_array_append_new(names, json_text(site_name(site_at(sites, i))));
    return names;
}

static json_t *get_site(const struct settings *settings, struct text wanted, struct error *error) {
    const struct site *site = find_site(settings, text_after(wanted, strlen("sites.")), error);
    return site != NULL ? json_pack("{s%o}", wanted.data, wanted.len,
                                    value_json(key_named(config_keys, "sites"), site))
                        : NULL;
}

json_t *handle_get(struct control *control, const struct text arguments[], struct error *error) {
    struct text wanted = arguments[0];
    if (text_starts(wanted, TEXT("sites.")))
        return get_site(&control->settings, wanted, error);
    json_t *values = json_object();
    for (const struct config_key *key = config_keys; key->name != NULL; key++) {
        struct text name = text_of(key->name);
        if (wanted.len == 0 || text_equal(wanted, name) || text_equal(wanted, text_cut(&name, '.')))
            json_object_set_new(values, key->name,
                                key->members == site_keys
                                    ? site_names_json(&control->settings.sites)
                                    : key_json(key, &control->settings));
    }
    if (json_object_size(values) > 0)
        return values;
    json_decref(values);
    struct key_name name = key_name_in(wanted);
    fail_unknown_key(error, config_keys, name.string);
    fail(error, "%s: %s", name.string, error->message);
    return NULL;
}

static void stop_watching(struct control *control, struct deferral *deferral) {
    (void)control;
    change_unwatch(deferral->change);
}

static enum reply_state await_change(struct control *control, struct deferral *deferral,
                                     json_t *result, struct error *error) {
    const struct change *change = deferral->change;
    bool applied = change->state == CHANGE_APPLIED;
    if (change->state == CHANGE_PENDING && clock_ticks() - deferral->since < CHANGE_WAIT)
        return REPLY_PENDING;
    if (change->state == CHANGE_PENDING)
        fail(error, "the settings have not been compiled within a minute, though that goes on");
    else if (!applied)
        fail(error, "%s%s", change->error.message,
             json_object_get(result, "reloaded") != NULL
                 ? " (the old configuration is still running)"
                 : "");
    else if (json_object_size(result) == 0) /* `set` shows the value as it was understood */
        json_object_update_new(result,
                               handle_get(control, (struct text[]){text_of(change->key)}, error));
    stop_watching(control, deferral);
    return applied ? REPLY_DONE : REPLY_FAILED;
}

json_t *reply_after_change(struct change *change, json_t *result) {
    if (change == NULL) {
        json_decref(result);
        return NULL;
    }
    defer_reply((struct deferral){await_change, stop_watching, .change = change});
    return result;
}

json_t *handle_set(struct control *control, const struct text arguments[], struct error *error) {
    struct text value = arguments[1];
    if (value.len >= 2 && value.data[0] == '"' && value.data[value.len - 1] == '"')
        value = (struct text){value.data + 1, value.len - 2};
    return reply_after_change(change_set(control, arguments[0], value, error), json_object());
}

json_t *handle_reload(struct control *control, const struct text arguments[], struct error *error) {
    (void)arguments;
    return reply_after_change(
        change_reload(control, error),
        json_pack("{so}", "reloaded", json_text(text_of(control->config_path))));
}
