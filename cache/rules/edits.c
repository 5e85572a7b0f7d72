#include "cache/rules/edits.h"

static struct text name_in(const struct field_line *line) {
    struct text rest = text_of(line->string);
    return text_cut(&rest, ':');
}

static bool drops(const struct field_edits *edits, struct text name) {
    if (edits == NULL)
        return false;
    RELATIVE_EACH(each, &edits->remove, const struct short_name)
        if (text_equal_nocase(text_of(each->string), name))
            return true;
    RELATIVE_EACH(each, &edits->set, const struct field_line)
        if (text_equal_nocase(name_in(each), name))
            return true;
    return false;
}

bool edits_drop(struct edits edits, struct text name) {
    return drops(edits.of_site, name) || drops(edits.of_rule, name);
}

static void put_lines(struct builder *out, const struct relative_array *lines,
                      const struct field_edits *later) {
    RELATIVE_EACH(each, lines, const struct field_line) {
        if (drops(later, name_in(each)))
            continue;
        put(out, text_of(each->string));
        put(out, TEXT("\r\n"));
    }
}

void put_new_fields(struct builder *out, struct edits edits) {
    put_lines(out, &edits.of_site->set, edits.of_rule);
    put_lines(out, &edits.of_site->add, edits.of_rule);
    if (edits.of_rule == NULL)
        return;
    put_lines(out, &edits.of_rule->set, NULL);
    put_lines(out, &edits.of_rule->add, NULL);
}

/* A set of first letters, whatever their case. It may have more than were put in. */
static uint32_t initial(char c) {
    return UINT32_C(1) << (c & 31);
}

static uint32_t dropped_initials(const struct field_edits *edits) {
    uint32_t initials = 0;
    if (edits == NULL)
        return 0;
    RELATIVE_EACH(each, &edits->remove, const struct short_name)
        initials |= initial(each->string[0]);
    RELATIVE_EACH(each, &edits->set, const struct field_line)
        initials |= initial(each->string[0]);
    return initials;
}

void put_edited_head(struct builder *out, struct text head, struct edits edits) {
    uint32_t suspects = dropped_initials(edits.of_site) | dropped_initials(edits.of_rule);
    const char *kept_from = head.data, *end = text_end(head);
    for (text_cut(&head, '\n'); head.len > 0 && suspects != 0;) {
        const char *start = head.data;
        struct text line = text_cut(&head, '\n');
        if (suspects & initial(*start) && edits_drop(edits, text_cut(&line, ':'))) {
            put(out, text_between(kept_from, start));
            kept_from = head.data;
        }
    }
    put(out, text_between(kept_from, end));
    put_new_fields(out, edits);
}

bool may_edit_field(struct text name) {
    const field_set ours = FIELD_BIT(AGE) | FIELD_BIT(CDN_LOOP) | FIELD_BIT(CONTENT_LENGTH) |
                           FIELD_BIT(CONTENT_RANGE) | FIELD_BIT(EXPECT) | FIELD_BIT(HOST) |
                           FIELD_BIT(IF_MODIFIED_SINCE) | FIELD_BIT(IF_NONE_MATCH) |
                           FIELD_BIT(IF_RANGE) | FIELD_BIT(RANGE) | FIELD_BIT(VIA);
    struct field field = {.id = field_identify(name), .name = name};
    return !(ours >> field.id & 1) && !is_hop_by_hop(&(struct hop_by_hop){0}, &field);
}
