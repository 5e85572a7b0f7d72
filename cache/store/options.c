#include "cache/store/options.h"

void put_option(struct builder *out, enum option_type type, struct text value) {
    struct option_header header = {(uint8_t)type, (uint16_t)value.len};
    out->overflowed |= value.len > UINT16_MAX;
    put(out, BYTES_OF(&header));
    put(out, value);
}

static bool take_option(struct text *options, uint8_t *type, struct text *value) {
    struct option_header header;
    struct text rest = *options;
    if (!take_bytes(&rest, &header, sizeof header) || header.len > rest.len)
        return false;
    *type = header.type;
    *value = take_text(&rest, header.len);
    *options = rest;
    return true;
}

bool options_are_sound(struct text options) {
    uint8_t type;
    for (struct text value; take_option(&options, &type, &value);)
        if (type == OPTION_FIELD_TABLE)
            return false;
    return options.len == 0;
}

static struct text all_options(const struct object *object) {
    return text_between(text_end(object_head(object)),
                        (const char *)object + object->record.inline_at);
}

struct text option_in(struct text options, enum option_type type) {
    uint8_t found;
    for (struct text value; take_option(&options, &found, &value);)
        if (found == type)
            return value;
    return TEXT("");
}

struct text object_option(const struct object *object, enum option_type type) {
    return option_in(all_options(object), type);
}

struct text object_kept_options(const struct object *object) {
    struct text rest = all_options(object), table;
    uint8_t type;
    return take_option(&rest, &type, &table) && type == OPTION_FIELD_TABLE ? rest
                                                                           : all_options(object);
}
