#include "cache/rules/variant.h"

/* How much of a field's spelling may differ between requests that get the same response. */
enum laxity { EXACT, LIST, CASELESS_LIST, CASELESS_SET };

static enum laxity laxity_of(struct text name) {
    if (text_equal_nocase(name, TEXT("Accept-Encoding")))
        return CASELESS_SET;
    if (text_equal_nocase(name, TEXT("Accept-Language")))
        return CASELESS_LIST; /* servers take the first of equals, so order counts */
    return text_equal_nocase(name, TEXT("Cookie")) || text_equal_nocase(name, TEXT("Authorization"))
               ? EXACT
               : LIST;
}

struct items {
    size_t count;
    struct text each[VARIANT_ITEMS_MAX];
};

static int compare_caseless(struct text a, struct text b) {
    for (size_t i = 0; i < a.len && i < b.len; i++)
        if (ascii_lower(a.data[i]) != ascii_lower(b.data[i]))
            return ascii_lower(a.data[i]) - ascii_lower(b.data[i]);
    return (a.len > b.len) - (a.len < b.len);
}

static bool add_item(struct items *items, struct text item, enum laxity laxity) {
    if (items->count == VARIANT_ITEMS_MAX)
        return false;
    size_t at = items->count++;
    for (; laxity == CASELESS_SET && at > 0 && compare_caseless(items->each[at - 1], item) > 0;
         at--)
        items->each[at] = items->each[at - 1];
    items->each[at] = item;
    return true;
}

static bool add_items(struct items *items, struct text value, enum laxity laxity) {
    if (laxity == EXACT || value.len == 0 || text_find(value, '"') < value.len)
        return add_item(items, value, laxity);
    while (value.len > 0)
        if (!add_item(items, text_trim(text_cut(&value, ',')), laxity))
            return false;
    return true;
}

static void put_line(struct builder *out, struct text name, const struct fields *request,
                     const struct hop_by_hop *hop) {
    enum laxity laxity = laxity_of(name);
    struct items items;
    items.count = 0;
    /* A field that Connection names is not forwarded, so it did not shape the response. */
    struct field field = {field_identify(name), name, {0}};
    bool is_forwarded = !is_hop_by_hop(hop, &field);
    /* Each name costs a walk of the request, so one with very many lines is given no variant. */
    size_t budget = VARYING_REQUEST_FIELDS_MAX;
    struct text lines = request->lines;
    while (field_seek(&lines, name, &field.value, &budget))
        out->overflowed |= is_forwarded && !add_items(&items, field.value, laxity);
    out->overflowed |= lines.len > 0;
    put_lower(out, name);
    for (size_t i = 0; i < items.count; i++) {
        put(out, i == 0 ? TEXT(":") : TEXT(", "));
        if (laxity >= CASELESS_LIST)
            put_lower(out, items.each[i]);
        else
            put(out, items.each[i]);
    }
    put(out, TEXT("\n"));
}

static bool is_field_name(struct text name) {
    for (size_t i = 0; i < name.len; i++)
        if (strchr(" \t:;\"", name.data[i]) != NULL)
            return false;
    return true;
}

void put_variant(struct builder *out, const struct fields *response, const struct fields *request) {
    struct hop_by_hop hop;
    if (!fields_have(response, FIELD_VARY))
        return;
    hop_by_hop_of(&hop, request);
    unsigned count = 0;
    ELEMENT_EACH(name, response, FIELD_VARY) {
        if (out->overflowed || ++count > VARY_NAMES_MAX || !is_field_name(name.value)) {
            out->overflowed = true;
            return;
        }
        put_line(out, name.value, request, &hop);
    }
}

void put_variant_like(struct builder *out, struct text variant, const struct fields *request) {
    struct hop_by_hop hop;
    hop_by_hop_of(&hop, request);
    while (variant.len > 0 && !out->overflowed) {
        struct text line = text_cut(&variant, '\n');
        put_line(out, text_cut(&line, ':'), request, &hop);
    }
}

static bool has_same_names(struct text a, struct text b) {
    while (a.len > 0 && b.len > 0) {
        struct text line_a = text_cut(&a, '\n'), line_b = text_cut(&b, '\n');
        if (!text_equal(text_cut(&line_a, ':'), text_cut(&line_b, ':')))
            return false;
    }
    return a.len == b.len;
}

bool variant_matches_next(struct text variant, const struct fields *request,
                          struct builder *asked) {
    if (asked->overflowed || !has_same_names(built(asked), variant)) {
        *asked = (struct builder){.data = asked->data, .capacity = asked->capacity};
        put_variant_like(asked, variant, request);
    }
    return !asked->overflowed && text_equal(built(asked), variant);
}

bool variant_matches(struct text variant, const struct fields *request) {
    char room[VARIANT_MAX];
    return variant_matches_next(variant, request, &BUILDER_ON(room));
}

bool is_impersonal_field(struct text name) {
    static const struct text harmless[] = {TEXT_INIT("accept"), TEXT_INIT("accept-encoding"),
                                           TEXT_INIT("accept-language"), TEXT_INIT("origin")};
    for (size_t i = 0; i < COUNT_OF(harmless); i++)
        if (text_equal_nocase(name, harmless[i]))
            return true;
    return false;
}

bool is_impersonal_variant(struct text variant) {
    while (variant.len > 0) {
        struct text value = text_cut(&variant, '\n'), name = text_cut(&value, ':');
        if (value.len > 0 && !is_impersonal_field(name))
            return false;
    }
    return true;
}
