#include "cache/rules/tags.h"

static const struct text names[] = {[TAGS_IN_WORDS] = TEXT_INIT("Surrogate-Key"),
                                    [TAGS_IN_ITEMS] = TEXT_INIT("Cache-Tag"),
                                    [TAGS_IN_STRINGS] = TEXT_INIT("Cache-Groups")};

void tag_walk_start(struct tag_walk *walk, struct text head) {
    walk->lines = head;
    walk->rest = TEXT("");
}

static bool next_line(struct tag_walk *walk) {
    for (struct field field; field_next(&walk->lines, &field);)
        for (walk->syntax = 0; walk->syntax < COUNT_OF(names); walk->syntax++)
            if (text_equal_nocase(field.name, names[walk->syntax])) {
                walk->rest = field.value;
                return true;
            }
    return false;
}

static struct text take_word(struct text *rest) {
    size_t len = 0;
    while (len < rest->len && !is_blank(rest->data[len]))
        len++;
    struct text word = take_text(rest, len);
    *rest = text_trim(*rest);
    return word;
}

/* A member of a list (RFC 9651), without its parameters. One that lacks its quotes is taken too, as
 * a tag too many does less harm than a purge that misses. */
static struct text take_string(struct text *rest, struct builder *out) {
    bool is_quoted = false, has_ended = false;
    while (rest->len > 0) {
        struct text next = take_text(rest, 1);
        char c = next.data[0];
        if (c == ',' && !is_quoted)
            break;
        has_ended |= c == ';' && !is_quoted;
        is_quoted ^= c == '"';
        if (c == '\\' && is_quoted)
            next = take_text(rest, 1);
        if (!has_ended && c != '"' && (is_quoted || !is_blank(c)))
            put(out, next);
    }
    return built(out);
}

bool tag_walk_next(struct tag_walk *walk) {
    while (walk->rest.len > 0 || next_line(walk)) {
        if (walk->syntax == TAGS_IN_WORDS)
            walk->tag = take_word(&walk->rest);
        else if (walk->syntax == TAGS_IN_ITEMS)
            walk->tag = text_trim(text_cut(&walk->rest, ','));
        else
            walk->tag = take_string(&walk->rest, &BUILDER_ON(walk->room));
        walk->tag = text_first(walk->tag, TAG_MAX);
        if (walk->tag.len > 0)
            return true;
    }
    return false;
}

void put_tag_fields(struct builder *out, struct text lines) {
    struct tag_walk walk;
    for (tag_walk_start(&walk, lines); next_line(&walk);)
        put_field(out, names[walk.syntax], walk.rest);
}
