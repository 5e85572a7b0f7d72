/* keys: the table of configuration keys, for people, for scripts and for docs/keys.md. */
#include "app/ctl/commands.h"
#include "app/ctl/print/result.h"
#include "control/config/values.h"

static const char *unit_of(const struct config_key *key) {
    static const char *const by_ending[][2] = {{"_percent", "percent"},
                                               {"per_second", "a second"},
                                               {"bits", "bits"},
                                               {"mtu", "bytes"},
                                               {"mss_clamp", "bytes"}};
    const char *unit = key->type == VALUE_SIZE       ? "bytes"
                       : key->type == VALUE_DURATION ? "time"
                                                     : NULL;
    for (size_t i = 0; i < COUNT_OF(by_ending) && key->type == VALUE_NUMBER; i++)
        unit = strstr(key->name, by_ending[i][0]) != NULL ? by_ending[i][1] : unit;
    return unit;
}

static json_t *range_json(const struct config_key *key) {
    char room[512];
    struct builder out = BUILDER_ON(room);
    if (key->capacity > 0)
        put_format(&out, "up to %zu, each ", key->capacity);
    put_expected(&out, key);
    return json_stringn(out.data, out.len);
}

/* As it is written in the file. */
static json_t *default_json(const struct config_key *key) {
    if (key->fallback == NULL)
        return json_null();
    const char *quote = is_numeric(key) || key->type == VALUE_SWITCH ? "" : "\"";
    if (key->capacity > 0 && key->fallback[0] == '\0')
        return json_string(key->type == VALUE_GROUP ? "()" : "[]");
    return json_sprintf(key->capacity > 0 ? "[%s%s%s]" : "%s%s%s", quote, key->fallback, quote);
}

/* A group's members change as the group does. */
static void add_keys(json_t *all, const struct config_key *table, const char *group,
                     const char *live, struct text wanted) {
    for (const struct config_key *key = table; key->name != NULL; key++) {
        char name[128];
        snprintf(name, sizeof name, "%s%s%s", group, group[0] != '\0' ? "." : "", key->name);
        const char *own = live != NULL                                    ? live
                          : !key->live                                    ? "no"
                          : key->type == VALUE_GROUP || key->needs_reload ? "reload"
                                                                          : "yes";
        if (text_starts(text_of(name), wanted) &&
            (wanted.len == 0 || name[wanted.len] == '\0' || name[wanted.len] == '.'))
            json_object_set_new(all, name,
                                json_pack("{ss ss? so so ss}", "meaning", key->meaning, "unit",
                                          unit_of(key), "range", range_json(key), "default",
                                          default_json(key), "live", own));
        if (key->type == VALUE_GROUP)
            add_keys(all, key->members, name, own, wanted);
    }
}

static void print_without_markup(const char *text) {
    for (; *text != '\0'; text++) {
        if (text[0] == ']' && text[1] == '(')
            text = strchr(text, ')');
        else if (*text != '`' && !(*text == '[' && strstr(text, "](") != NULL) &&
                 strncmp(text, "**", 2) != 0)
            putchar(*text);
        else
            text += *text == '*';
    }
}

static void print_key(const char *name, const json_t *key) {
    const char *live = string_at(key, "live"), *unit = string_at(key, "unit");
    printf("%s\n    ", name);
    print_without_markup(string_at(key, "meaning"));
    printf("\n    Takes    %s%s%s%s\n    Default  %s\n    Changes  %s\n\n", string_at(key, "range"),
           unit != NULL ? " (" : "", unit != NULL ? unit : "", unit != NULL ? ")" : "",
           string_at(key, "default") != NULL ? string_at(key, "default") : "none: it is required",
           live[0] == 'y'   ? "live, by set or reload"
           : live[0] == 'r' ? "live, by reload"
                            : "with a restart");
}

static void print_row(const char *name, const json_t *key) {
    printf("| `%s` | ", name);
    printf(string_at(key, "default") != NULL ? "`%s`" : "required", string_at(key, "default"));
    printf(" | %s | %s | %s |\n", string_at(key, "live"), string_at(key, "range"),
           string_at(key, "meaning"));
}

bool list_keys(const struct invocation *invocation, struct error *error) {
    const char *wanted = invocation->word_count > 1 ? invocation->words[1] : "", *name;
    json_t *all = json_object(), *key;
    add_keys(all, config_keys, "", NULL, text_of(wanted));
    if (invocation->json && json_object_size(all) > 0)
        print_result(COMMAND_keys, all, true);
    else if (invocation->markdown)
        puts("# Keys\n\nThis page is the output of `umbelctl keys --markdown`. "
             "[Configuration](configuration.md) "
             "explains the file.\n\n| Key | Default | Live | Takes | Meaning "
             "|\n|---|---|---|---|---|");
    json_object_foreach(all, name, key)
        if (!invocation->json)
            (invocation->markdown ? print_row : print_key)(name, key);
    bool any = json_object_size(all) > 0;
    json_decref(all);
    return any || fail_unknown_key(error, config_keys, wanted) ||
           fail(error, "%s: %s", wanted, error->message);
}
