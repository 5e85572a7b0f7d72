#include "cache/rules/variant.h"

/* Each name costs a walk of the request, so one with very many lines is given no variant. */
static bool survey(struct hop_by_hop *hop, const struct fields *request) {
    unsigned count = 0;
    for (struct text lines = request->lines; lines.len > 0; text_cut(&lines, '\n'))
        if (++count > VARYING_REQUEST_FIELDS_MAX)
            return false;
    hop_by_hop_of(hop, request);
    return true;
}

static void put_line(struct builder *out, struct text name, const struct fields *request,
                     const struct hop_by_hop *hop) {
    struct text separator = TEXT(":");
    put_lower(out, name);
    FIELD_EACH(field, request) {
        /* A field that Connection names is not forwarded, so it did not shape the response. */
        if (text_equal_nocase(field.name, name) && !is_hop_by_hop(hop, &field)) {
            put(out, separator);
            put(out, field.value);
            separator = TEXT(", ");
        }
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
    bool simple = survey(&hop, request);
    unsigned count = 0;
    ELEMENT_EACH(name, response, FIELD_VARY) {
        if (!simple || ++count > VARY_NAMES_MAX || !is_field_name(name.value)) {
            out->overflowed = true;
            return;
        }
        put_line(out, name.value, request, &hop);
    }
}

bool variant_matches(struct text variant, const struct fields *request) {
    char room[VARIANT_MAX];
    struct builder asked = BUILDER_ON(room);
    struct hop_by_hop hop;
    if (!survey(&hop, request))
        return false;
    for (struct text lines = variant; lines.len > 0;) {
        struct text line = text_cut(&lines, '\n');
        put_line(&asked, text_cut(&line, ':'), request, &hop);
    }
    return !asked.overflowed && text_equal(built(&asked), variant);
}
