#include "cache/rules/directives.h"

#define AS_DIRECTIVE_NAME(id, name) TEXT_INIT(name),
static const struct text names[DIRECTIVE_COUNT] = {DIRECTIVES(AS_DIRECTIVE_NAME)};

uint32_t seconds_in(struct text value) {
    uint64_t seconds;
    return text_to_number(value, &seconds) ? (uint32_t)min_of(seconds, SECONDS_MAX) : 0;
}

static struct text unquote(struct text value) {
    bool quoted = value.len >= 2 && value.data[0] == '"' && value.data[value.len - 1] == '"';
    return quoted ? (struct text){value.data + 1, value.len - 2} : value;
}

/* What precedes anything that cannot be in a name, so that "private; x" still means private. */
static struct text name_in(struct text element) {
    size_t len = 0;
    while (len < element.len && strchr("=; \t", element.data[len]) == NULL)
        len++;
    return text_first(element, len);
}

static enum directive id_of(struct text name) {
    enum directive id = 0;
    while (id < DIRECTIVE_COUNT && !text_equal_nocase(name, names[id]))
        id++;
    return id;
}

static void note(struct directives *directives, struct text element) {
    struct text name = name_in(element), rest = text_after(element, name.len);
    enum directive id = id_of(name);
    if (id == DIRECTIVE_COUNT || says(directives, id))
        return;
    directives->present |= 1U << id;
    if (id == CC_MAX_STALE && rest.len == 0)
        directives->seconds[id] = SECONDS_MAX;
    else if (id < COUNT_OF(directives->seconds))
        directives->seconds[id] =
            text_starts(rest, TEXT("=")) ? seconds_in(unquote(text_after(rest, 1))) : 0;
}

struct directives directives_parse(const struct fields *fields) {
    struct directives directives = {0};
    ELEMENT_EACH(element, fields, FIELD_CACHE_CONTROL)
        note(&directives, element.unclosed ? names[CC_NO_STORE] : element.value);
    if (!fields_have(fields, FIELD_CACHE_CONTROL) &&
        fields_list(fields, FIELD_PRAGMA, names[CC_NO_CACHE]))
        directives.present |= 1U << CC_NO_CACHE;
    return directives;
}

/* Whether it can be a member of a dictionary (RFC 8941, 3.2). */
static bool is_member(struct text element) {
    struct text name = name_in(element), rest = text_after(element, name.len);
    if (name.len == 0 || !(name.data[0] == '*' || is_letter(name.data[0])))
        return false;
    for (size_t i = 0; i < name.len; i++)
        if (!is_digit(name.data[i]) &&
            strchr("abcdefghijklmnopqrstuvwxyz_-.*", name.data[i]) == NULL)
            return false;
    return rest.len == 0 || rest.data[0] == ';' ||
           (rest.data[0] == '=' && rest.len > 1 && !is_blank(rest.data[1]));
}

struct directives response_directives(const struct fields *fields, bool acts_for_origin) {
    struct directives directives = {0};
    if (!acts_for_origin || !fields_have(fields, FIELD_CDN_CACHE_CONTROL))
        return directives_of(fields);
    ELEMENT_EACH(element, fields, FIELD_CDN_CACHE_CONTROL) {
        if (element.unclosed || !is_member(element.value))
            return directives_of(fields);
        struct text rest = element.value, member = text_cut(&rest, ';'), name = name_in(member);
        /* The last of a name counts, and "?0" is false. */
        directives.present &= ~(1U << id_of(name));
        if (!text_equal(text_after(member, name.len), TEXT("=?0")))
            note(&directives, member);
        directives.targeted = true;
    }
    return directives.targeted ? directives : directives_of(fields);
}
