#include "control/log/pattern.h"

#define AS_NAME(name) TEXT_INIT(#name),
static const struct text names[] = {LOG_VALUES(AS_NAME)};

static struct text take_name(struct text *pattern) {
    if (text_starts(*pattern, TEXT("{")) && text_has(*pattern, "}"))
        return text_after(text_cut(pattern, '}'), 1);
    size_t len = 0;
    while (len < pattern->len && (is_letter(pattern->data[len]) || pattern->data[len] == '_'))
        len++;
    return take_text(pattern, len);
}

enum log_value log_pattern_next(struct text *pattern, struct text *text) {
    const char *dollar = memchr(pattern->data, '$', pattern->len);
    if (dollar != pattern->data) {
        *text =
            take_text(pattern, dollar != NULL ? (size_t)(dollar - pattern->data) : pattern->len);
        return LOG_TEXT;
    }
    take_text(pattern, 1);
    if (text_starts(*pattern, TEXT("$"))) {
        *text = take_text(pattern, 1);
        return LOG_TEXT;
    }
    *text = take_name(pattern);
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (text_equal(*text, names[i]))
            return (enum log_value)i;
    return LOG_UNKNOWN;
}

#define AS_LISTED(name) " $" #name

bool log_pattern_check(struct text pattern, struct error *error) {
    uint32_t seen = 0;
    while (pattern.len > 0) {
        struct text text;
        enum log_value value = log_pattern_next(&pattern, &text);
        if (value == LOG_UNKNOWN && text.len == 0)
            return fail(error, "expected $NAME or ${NAME}, or $$ for a dollar sign");
        if (value == LOG_UNKNOWN)
            return fail(error, "there is no $%.*s; there are" LOG_VALUES(AS_LISTED),
                        TEXT_ARGS(text));
        if (value != LOG_TEXT && seen >> value & 1) /* so that a line has a limit */
            return fail(error, "$%.*s is there twice", TEXT_ARGS(text));
        seen |= 1U << value;
    }
    return true;
}
