#include "cache/rules/fields.h"

#define HOP_BY_HOP                                                                   \
    (FIELD_BIT(CONNECTION) | FIELD_BIT(KEEP_ALIVE) | FIELD_BIT(PROXY_AUTHENTICATE) | \
     FIELD_BIT(PROXY_AUTHENTICATION_INFO) | FIELD_BIT(PROXY_AUTHORIZATION) |         \
     FIELD_BIT(PROXY_CONNECTION) | FIELD_BIT(TE) | FIELD_BIT(TRAILER) |              \
     FIELD_BIT(TRANSFER_ENCODING) | FIELD_BIT(UPGRADE) | PEER_FIELDS)

#define AS_FIELD_NAME(id, name) [FIELD_##id] = name,
struct known_names known_names = {.spelt = {KNOWN_FIELDS(AS_FIELD_NAME)}};

__attribute__((constructor)) static void index_known_names(void) {
    for (unsigned id = FIELD_OTHER + 1; id < FIELD_COUNT; id++) {
        struct text name = text_of(known_names.spelt[id]);
        known_names.with_length[name.len] |= (field_set)1 << id;
        known_names.with_initial[name.data[0] % 32] |= (field_set)1 << id;
        known_names.last_words[id] = last_word(name);
    }
}

static struct text value_of(struct text after_colon) {
    after_colon.len -= after_colon.len > 0 && text_end(after_colon)[-1] == '\r';
    return text_trim(after_colon);
}

bool field_next(struct text *lines, struct field *field) {
    if (lines->len == 0)
        return false;
    size_t colon_at = text_find(*lines, ':');
    struct text line = text_cut(lines, '\n');
    field->name = colon_at < line.len ? text_first(line, colon_at) : value_of(line);
    field->value = value_of(text_after(line, min_of(colon_at + 1, line.len)));
    field->id = field_identify(field->name);
    return true;
}

void fields_of_lines(struct fields *fields, struct text lines) {
    fields_start(fields, lines.data);
    fields->lines = lines;
    FIELD_EACH(field, fields)
        fields_note(fields, field.id, field.value);
}

void fields_of_head(struct fields *fields, struct text head) {
    text_cut(&head, '\n');
    fields_of_lines(fields, head);
}

bool field_seek(struct text *lines, struct text name, struct text *value, size_t *budget) {
    while (lines->len > 0 && *budget > 0) {
        struct text line = text_cut(lines, '\n');
        --*budget;
        if (line.len > name.len && line.data[name.len] == ':' &&
            text_equal_nocase(text_first(line, name.len), name)) {
            *value = value_of(text_after(line, name.len + 1));
            return true;
        }
    }
    return false;
}

struct text field_named(struct text lines, struct text name) {
    struct text value = {0};
    field_seek(&lines, name, &value, &(size_t){SIZE_MAX});
    return value;
}

struct elements elements_of(const struct fields *fields, enum field_id id) {
    if (fields->repeated >> id & 1)
        return (struct elements){.lines = fields->lines, .id = id};
    return (struct elements){.rest = field_value(fields, id), .id = id};
}

static size_t element_length(struct text list, bool *unclosed) {
    bool quoted = false;
    size_t len = 0;
    for (; len < list.len && (quoted || list.data[len] != ','); len++) {
        if (list.data[len] == '"')
            quoted = !quoted;
        else if (quoted && list.data[len] == '\\' && len + 1 < list.len)
            len++;
    }
    *unclosed = quoted;
    return len;
}

bool element_next(struct elements *elements) {
    for (;;) {
        while (elements->rest.len > 0) {
            size_t len = element_length(elements->rest, &elements->unclosed);
            elements->value = text_trim(text_first(elements->rest, len));
            elements->rest = text_after(elements->rest, min_of(len + 1, elements->rest.len));
            if (elements->value.len > 0)
                return true;
        }
        struct field field;
        if (!field_next(&elements->lines, &field))
            return false;
        if (field.id == elements->id)
            elements->rest = field.value;
    }
}

bool fields_list(const struct fields *fields, enum field_id id, struct text token) {
    ELEMENT_EACH(element, fields, id)
        if (text_equal_nocase(element.value, token))
            return true;
    return false;
}

void put_field(struct builder *out, struct text name, struct text value) {
    put(out, name);
    put(out, TEXT(": "));
    put(out, value);
    put(out, TEXT("\r\n"));
}

void hop_by_hop_of(struct hop_by_hop *hop, const struct fields *fields) {
    hop->count = 0;
    ELEMENT_EACH(option, fields, FIELD_CONNECTION)
        if (hop->count < CONNECTION_OPTIONS_MAX)
            hop->named[hop->count++] = option.value;
}

bool is_hop_by_hop(const struct hop_by_hop *hop, const struct field *field) {
    for (size_t i = 0; i < hop->count; i++)
        if (text_equal_nocase(hop->named[i], field->name))
            return true;
    return HOP_BY_HOP >> field->id & 1;
}

void put_fields(struct builder *out, const struct fields *fields, field_set omit) {
    struct hop_by_hop hop;
    hop_by_hop_of(&hop, fields);
    FIELD_EACH(field, fields)
        if (!(omit >> field.id & 1) && !is_hop_by_hop(&hop, &field))
            put_field(out, field.name, field.value);
}

void put_lines_of(struct builder *out, const struct fields *fields, field_set kept) {
    const char *run = fields->lines.data; /* of lines that are kept */
    struct field field;
    for (struct text rest = fields->lines; field_next(&rest, &field);) {
        if (kept >> field.id & 1)
            continue;
        put(out, text_between(run, field.name.data));
        run = rest.data;
    }
    put(out, text_between(run, text_end(fields->lines)));
}
