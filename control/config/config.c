#include "control/config/config.h"

#include "control/config/check.h"
#include "control/config/values.h"
#include "control/text/source.h"

#include <libconfig.h>
#include <stdio.h>
#include <stdlib.h>

struct reading {
    const char *path;
    config_t tree;
    struct settings_buffer *buffer;
    struct error *error;
};

static void put_setting_name(struct builder *out, const config_setting_t *setting) {
    if (config_setting_is_root(setting))
        return;
    put_setting_name(out, config_setting_parent(setting));
    if (config_setting_name(setting) != NULL)
        put_format(out, "%s%s", out->len > 0 ? "." : "", config_setting_name(setting));
    else if (config_setting_is_group(setting))
        put_format(out, "[%d]", config_setting_index(setting));
}

/* Puts the place in front of the error's message. `absent` is a key that `setting` should hold. */
static bool blame(struct reading *reading, const config_setting_t *setting, const char *absent) {
    char room[256];
    struct builder name = BUILDER_ON(room);
    put_setting_name(&name, setting);
    if (absent != NULL)
        put_format(&name, "%s%s", name.len > 0 ? "." : "", absent);
    /* An item in [ ] is given the line of whatever follows it, so the list's own is surer. */
    if (config_setting_name(setting) == NULL && config_setting_is_scalar(setting) &&
        config_setting_index(setting) + 1 == config_setting_length(config_setting_parent(setting)))
        setting = config_setting_parent(setting);
    return fail(reading->error, "%s:%u: %.*s: %s", reading->path,
                (unsigned)max_of(config_setting_source_line(setting), 1), TEXT_ARGS(built(&name)),
                reading->error->message);
}

/* Blames the deepest part of `path` that the file has. */
static bool blame_path(struct reading *reading, config_setting_t *from, const char *path) {
    char present[64];
    snprintf(present, sizeof present, "%s", path);
    for (;;) {
        const config_setting_t *setting = config_setting_lookup(from, present);
        size_t len = strlen(present);
        if (setting != NULL && setting != from)
            return blame(reading, setting, path[len] != '\0' ? path + len + 1 : NULL);
        char *dot = strrchr(present, '.');
        if (dot == NULL)
            return blame(reading, from, path);
        *dot = '\0';
    }
}

static bool read_group(struct reading *reading, const struct config_key *table,
                       config_setting_t *group, void *base);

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

static bool read_item(struct reading *reading, const struct config_key *key,
                      config_setting_t *setting, void *value) {
    if (key->type == VALUE_GROUP && config_setting_is_group(setting))
        return read_group(reading, key->members, setting, value);
    bool read = key->type == VALUE_GROUP ? fail_expected(reading->error, key, "something else")
                                         : read_scalar(key, setting, value, reading->error);
    return read || blame(reading, setting, NULL);
}

static bool check_count(const struct config_key *key, size_t count, struct error *error) {
    if (count == 0 && key->fallback == NULL)
        return fail(error, "expected at least one entry");
    return count <= key->capacity || fail(error, "expected at most %zu entries", key->capacity);
}

#define TAIL_IS_FULL "the rules and names together take more than 64 MiB"

/* Gives the list so many zeroed items. */
static bool resize_list(struct settings_buffer *buffer, const struct config_key *key, void *base,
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

/* One item alone stands for a list of it. */
static bool read_key(struct reading *reading, const struct config_key *key,
                     config_setting_t *setting, void *base) {
    bool is_list = config_setting_is_list(setting) || config_setting_is_array(setting);
    if (key->capacity > 0 &&
        !resize_list(reading->buffer, key, base,
                     is_list ? (size_t)config_setting_length(setting) : 1, reading->error))
        return blame(reading, setting, NULL);
    if (key->capacity == 0 || !is_list)
        return read_item(reading, key, setting, key_item(key, base, 0));
    for (uint32_t i = 0; i < *key_count(key, base); i++)
        if (!read_item(reading, key, config_setting_get_elem(setting, i), key_item(key, base, i)))
            return false;
    return true;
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
            read = fail_unknown_key(reading->error, table, name) || blame(reading, member, NULL);
        else if (config_setting_is_group(member))
            read = read_members(reading, table, member, name, base);
        else
            read = fail(reading->error, "expected a group in { }") || blame(reading, member, NULL);
        if (!read)
            return false;
    }
    return true;
}

/* Its items are parted by commas. */
static bool set_list(struct settings_buffer *buffer, const struct config_key *key, void *base,
                     struct text items, struct error *error) {
    size_t count = 0;
    items = text_trim(items);
    for (struct text rest = items; rest.len > 0; text_cut(&rest, ','))
        count++;
    if (!resize_list(buffer, key, base, count, error))
        return false;
    for (size_t i = 0; i < count; i++)
        if (!value_parse(key, text_cut(&items, ','), key_item(key, base, i), error))
            return false;
    return true;
}

static bool read_group(struct reading *reading, const struct config_key *table,
                       config_setting_t *group, void *base) {
    values_set_defaults(table, base);
    if (!read_members(reading, table, group, "", base))
        return false;
    for (const struct config_key *key = table; key->name != NULL; key++) {
        const config_setting_t *given = config_setting_lookup(group, key->name);
        if (given != NULL && given != group)
            continue;
        if (key->is_in_tail &&
            !set_list(reading->buffer, key, base, text_of(key->fallback), reading->error))
            return blame_path(reading, group, key->name);
        if (key->fallback != NULL)
            continue;
        char room[256];
        struct builder expected = BUILDER_ON(room);
        put_expected(&expected, key);
        fail(reading->error, "missing; expected %s%.*s", key->capacity > 0 ? "a list, each " : "",
             TEXT_ARGS(built(&expected)));
        return blame_path(reading, group, key->name);
    }
    return true;
}

static const char *syntax_hint(struct text line) {
    if (text_has(line, "\xe2\x80\x9c") || text_has(line, "\xe2\x80\x9d"))
        return "expected straight quotes, not typographic ones";
    for (size_t i = 0; i < line.len && line.data[i] != '#'; i++)
        if ((uint8_t)line.data[i] >= 0x80)
            return "expected plain ASCII outside strings, but the line has a no-break space or the "
                   "like";
    return "expected KEY = VALUE; with text in \"quotes\", values in [ ], groups in { } and lists "
           "of groups in ( )";
}

/* Whether the line has a number, outside strings and comments, that libconfig would wrap. */
static bool has_huge_number(struct text line) {
    bool quoted = false;
    for (size_t i = 0, digits = 0; i < line.len; i++) {
        if (!quoted && (line.data[i] == '#' || line.data[i] == '/'))
            break;
        quoted ^= line.data[i] == '"';
        digits = !quoted && is_digit(line.data[i]) ? digits + 1 : 0;
        if (digits == 10)
            return true;
    }
    return false;
}

static bool screen_lines(struct reading *reading, struct text rest) {
    for (unsigned number = 1; rest.len > 0; number++) {
        struct text line = text_trim(text_cut(&rest, '\n'));
        /* An included file would get none of the care that source_read() takes. */
        if (text_starts(line, TEXT("@include")))
            return fail(reading->error, "%s:%u: @include is not supported", reading->path, number);
        if (has_huge_number(line))
            return fail(
                reading->error,
                "%s:%u: the number is too large in `%.*s`; give a size in quotes, as in \"5G\"",
                reading->path, number, TEXT_ARGS(text_first(line, 120)));
    }
    return true;
}

static bool parse(struct reading *reading, const char *source) {
    if (!screen_lines(reading, text_of(source)))
        return false;
    if (config_read_string(&reading->tree, source))
        return true;
    unsigned number = (unsigned)config_error_line(&reading->tree);
    struct text line = text_trim(source_line(source, number));
    const char *problem = config_error_text(&reading->tree);
    if (line.len == 0)
        return fail(reading->error, "%s:%u: the file ends with a quote or bracket still open",
                    reading->path, number);
    return fail(reading->error, "%s:%u: %s in `%.*s`%s%s", reading->path, number, problem,
                TEXT_ARGS(text_first(line, 120)), strcmp(problem, "syntax error") == 0 ? "; " : "",
                strcmp(problem, "syntax error") == 0 ? syntax_hint(line) : "");
}

static bool build_tables(struct settings_buffer *buffer, struct error *error) {
    struct settings *settings = &buffer->settings;
    const struct host_pattern *names = relative_items(&settings->access.names.each);
    uint32_t name_count = settings->access.names.each.count;
    settings->list_bytes = settings->tail_bytes;
    if (!rules_index(&settings->rules, tail_of(buffer)) ||
        !host_table_create(&settings->access.names.table, tail_of(buffer), name_count))
        return fail(error, TAIL_IS_FULL);
    for (uint32_t i = 0; i < name_count; i++)
        host_table_add(&settings->access.names.table, pattern_text(&names[i]), i);
    return true;
}

static bool compile(struct reading *reading, const struct settings *running) {
    struct settings *settings = &reading->buffer->settings;
    config_setting_t *root = config_root_setting(&reading->tree);
    struct config_fault fault;
    memset(settings, 0, sizeof *settings);
    if (!read_group(reading, config_keys, root, settings))
        return false;
    if (!settings_finish(settings, &fault)) {
        *reading->error = fault.error;
        return blame_path(reading, root, fault.key);
    }
    if (!build_tables(reading->buffer, reading->error))
        return blame_path(reading, root, "rules");
    const struct config_key *fixed = running ? settings_needing_restart(running, settings) : NULL;
    return fixed == NULL || fail(reading->error, "changes only with a restart of umbeld") ||
           blame_path(reading, root, fixed->name);
}

bool config_reload(const char *path, const struct settings *running, struct settings_buffer *buffer,
                   struct error *error) {
    char *source = source_read(path, error);
    if (source == NULL)
        return false;
    struct reading reading = {.path = path, .buffer = buffer, .error = error};
    config_init(&reading.tree);
    bool loaded = parse(&reading, source) && compile(&reading, running);
    config_destroy(&reading.tree);
    free(source);
    return loaded;
}

bool config_load(const char *path, struct settings_buffer *buffer, struct error *error) {
    return config_reload(path, NULL, buffer, error);
}

/* Frees the hash tables, and the key's own list if that comes just before them. So setting one key
 * again and again does not fill the tail. */
static void trim_tail(struct settings_buffer *buffer, const struct config_key *key) {
    struct settings *settings = &buffer->settings;
    settings->tail_bytes = settings->list_bytes;
    if (key->is_in_tail &&
        key_item(key, settings, *key_count(key, settings)) == buffer->tail + settings->list_bytes)
        settings->tail_bytes -= *key_count(key, settings) * (uint32_t)key->size;
}

static bool set_key(struct settings_buffer *buffer, const char *name, struct text value,
                    struct error *error) {
    struct settings *settings = &buffer->settings;
    const struct config_key *key = key_named(config_keys, name);
    if (key == NULL)
        return fail_unknown_key(error, config_keys, name);
    if (!key->live)
        return fail(error, "changes only in the file, with a restart of umbeld");
    if (key->type == VALUE_GROUP)
        return fail(error, "changes only in the file, with umbelctl reload");
    trim_tail(buffer, key);
    if (!(key->capacity > 0 ? set_list(buffer, key, settings, value, error)
                            : value_parse(key, value, key_item(key, settings, 0), error)))
        return false;
    struct config_fault fault;
    return settings_finish(settings, &fault) ? build_tables(buffer, error)
                                             : fail(error, "%s", fault.error.message);
}

bool config_set(struct settings_buffer *buffer, const char *name, struct text value,
                struct error *error) {
    return set_key(buffer, name, value, error) || fail(error, "%s: %s", name, error->message);
}
