#include "cache/rules/keying.h"

#include "cache/key/url.h"

/* A listed name that ends in '*' stands for all that start with the rest. */
static bool is_listed(const struct relative_array *names, struct text name, bool minds_case) {
    RELATIVE_EACH(each, names, const struct short_name) {
        struct text listed = text_of(each->string), given = name;
        if (text_end(listed)[-1] == '*')
            given = text_first(name, --listed.len);
        if (minds_case ? text_equal(listed, given) : text_equal_nocase(listed, given))
            return true;
    }
    return false;
}

/* Origins decode names, some ignore their case, and some part parameters by semicolons too. */
static bool may_be_read_as(const struct relative_array *names, struct text parameter) {
    while (parameter.len > 0) {
        struct text pair = text_cut(&parameter, ';');
        char room[3 * sizeof(struct short_name)];
        struct builder name = BUILDER_ON(room);
        put_decoded(&name, text_first(text_cut(&pair, '='), sizeof room));
        if (is_listed(names, built(&name), false))
            return true;
    }
    return false;
}

static bool is_keyed(const struct ruling *ruling, struct text parameter) {
    if (ruling->cache_key.query.count > 0)
        return may_be_read_as(&ruling->cache_key.query, parameter);
    return text_has(parameter, ";") ||
           !is_listed(&ruling->cache_key.ignore_query, text_cut(&parameter, '='), true);
}

void put_keyed_query(struct builder *out, const struct ruling *ruling, struct text path) {
    struct text separator = TEXT("?");
    for (text_cut(&path, '?'); path.len > 0;) {
        struct text parameter = text_cut(&path, '&');
        if (parameter.len == 0 || !is_keyed(ruling, parameter))
            continue;
        put(out, separator);
        put(out, parameter);
        separator = TEXT("&");
    }
}

static void put_value(struct builder *out, struct text value) {
    put(out, TEXT("="));
    for (size_t i = 0; i < value.len; i++) {
        uint8_t byte = (uint8_t)value.data[i];
        if (byte <= ' ' || byte >= 0x7f || byte == '#' || byte == '=' || byte == '%')
            put_format(out, "%%%02X", byte);
        else
            put(out, (struct text){value.data + i, 1});
    }
}

/* A pair that only mentions the name is kept whole, as origins differ in how they read those. */
static void put_cookie_values(struct builder *out, struct text name, struct text line) {
    while (line.len > 0) {
        struct text pair = text_trim(text_cut(&line, ';')), value = pair;
        if (text_equal(text_cut(&value, '='), name) && pair.len > name.len) {
            put_value(out, value);
            continue;
        }
        for (struct text rest = pair; rest.len > 0;) {
            struct text word = text_cut(&rest, ',');
            if (text_equal_nocase(text_trim(text_cut(&word, '=')), name)) {
                put(out, TEXT("=%"));
                put_value(out, pair);
                break;
            }
        }
    }
}

void put_keyed_fields(struct builder *out, const struct ruling *ruling,
                      const struct fields *request) {
    struct hop_by_hop hop; /* the origin is not sent those */
    hop_by_hop_of(&hop, request);
    RELATIVE_EACH(name, &ruling->cache_key.fields, const struct short_name) {
        put(out, TEXT("#"));
        put_lower(out, text_of(name->string));
        FIELD_EACH(field, request)
            if (text_equal_nocase(field.name, text_of(name->string)) &&
                !is_hop_by_hop(&hop, &field))
                put_value(out, field.value);
    }
    RELATIVE_EACH(name, &ruling->cache_key.cookies, const struct short_name) {
        put(out, TEXT("#cookie:"));
        put(out, text_of(name->string));
        FIELD_EACH(field, request)
            if (text_equal_nocase(field.name, TEXT("Cookie")) && !is_hop_by_hop(&hop, &field))
                put_cookie_values(out, text_of(name->string), field.value);
    }
}
