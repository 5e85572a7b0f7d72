#include "control/config/document.h"

#include "control/text/source.h"

#include <stdio.h>
#include <stdlib.h>

static void put_setting_name(struct builder *out, const config_setting_t *setting) {
    if (config_setting_is_root(setting))
        return;
    put_setting_name(out, config_setting_parent(setting));
    if (config_setting_name(setting) != NULL)
        put_format(out, "%s%s", out->len > 0 ? "." : "", config_setting_name(setting));
    else if (config_setting_is_group(setting))
        put_format(out, "[%d]", config_setting_index(setting));
}

bool blame(struct document *document, const config_setting_t *setting, const char *absent) {
    char room[256];
    struct builder name = BUILDER_ON(room);
    put_setting_name(&name, setting);
    if (absent != NULL)
        put_format(&name, "%s%s", name.len > 0 ? "." : "", absent);
    /* An item in [ ] is given the line of whatever follows it, so the list's own is surer. */
    if (config_setting_name(setting) == NULL && config_setting_is_scalar(setting) &&
        config_setting_index(setting) + 1 == config_setting_length(config_setting_parent(setting)))
        setting = config_setting_parent(setting);
    return fail(document->error, "%s:%u: %.*s: %s", document->path,
                (unsigned)max_of(config_setting_source_line(setting), 1), TEXT_ARGS(built(&name)),
                document->error->message);
}

bool blame_path(struct document *document, config_setting_t *from, const char *path) {
    char present[128];
    snprintf(present, sizeof present, "%s", path);
    for (;;) {
        const config_setting_t *setting = config_setting_lookup(from, present);
        size_t len = strlen(present);
        if (setting != NULL && setting != from)
            return blame(document, setting, path[len] != '\0' ? path + len + 1 : NULL);
        char *dot = strrchr(present, '.');
        if (dot == NULL)
            return blame(document, from, path);
        *dot = '\0';
    }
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

static bool screen_lines(struct document *document, struct text rest) {
    for (unsigned number = 1; rest.len > 0; number++) {
        struct text line = text_trim(text_cut(&rest, '\n'));
        /* An included file would get none of the care that source_read() takes. */
        if (text_starts(line, TEXT("@include")))
            return fail(document->error, "%s:%u: @include is not supported", document->path,
                        number);
        if (has_huge_number(line))
            return fail(
                document->error,
                "%s:%u: the number is too large in `%.*s`; give a size in quotes, as in \"5G\"",
                document->path, number, TEXT_ARGS(text_first(line, 120)));
    }
    return true;
}

static bool parse(struct document *document, const char *source) {
    if (!screen_lines(document, text_of(source)))
        return false;
    if (config_read_string(&document->tree, source))
        return true;
    unsigned number = (unsigned)config_error_line(&document->tree);
    struct text line = text_trim(source_line(source, number));
    const char *problem = config_error_text(&document->tree);
    if (line.len == 0)
        return fail(document->error, "%s:%u: the file ends with a quote or bracket still open",
                    document->path, number);
    return fail(document->error, "%s:%u: %s in `%.*s`%s%s", document->path, number, problem,
                TEXT_ARGS(text_first(line, 120)), strcmp(problem, "syntax error") == 0 ? "; " : "",
                strcmp(problem, "syntax error") == 0 ? syntax_hint(line) : "");
}

bool document_open(struct document *document, const char *path, struct error *error) {
    *document = (struct document){.path = path, .error = error};
    config_init(&document->tree);
    char *source = source_read(path, error);
    bool is_parsed = source != NULL && parse(document, source);
    free(source);
    return is_parsed;
}

void document_close(struct document *document) {
    config_destroy(&document->tree);
}
