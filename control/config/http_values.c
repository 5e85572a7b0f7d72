#include "control/config/http_values.h"

static bool keep(const struct config_key *key, struct text text, void *value) {
    if (text.len >= key->size)
        return false;
    memcpy(memset(value, 0, key->size), text.data, text.len);
    return true;
}

/* Whether it is all visible ASCII, with none of `barred`. */
static bool is_visible(struct text text, const char *barred) {
    for (size_t i = 0; i < text.len; i++)
        if (text.data[i] <= ' ' || text.data[i] == 0x7f || strchr(barred, text.data[i]) != NULL)
            return false;
    return true;
}

static bool is_token(struct text text) {
    return text.len > 0 && is_visible(text, "\"(),/:;<=>?@[\\]{}");
}

/* The scheme may be left out. */
bool parse_origin_url(const struct config_key *key, struct text text, void *value) {
    char room[HOST_MAX + 32];
    struct builder out = BUILDER_ON(room);
    struct url url = {.path = TEXT("")};
    if (url_parse_either(text, &url) != URL_OK && !authority_parse(text, &url.authority))
        return false;
    put_origin(&out, &url);
    return (url.path.len == 0 || text_equal(url.path, TEXT("/"))) && keep(key, built(&out), value);
}

bool parse_target(const struct config_key *key, struct text text, void *value) {
    return (text.len == 0 || text.data[0] == '/') && is_visible(text, "#") &&
           keep(key, text, value);
}

bool parse_path_prefix(const struct config_key *key, struct text text, void *value) {
    while (text.len > 0 && text_end(text)[-1] == '/')
        text.len--;
    return is_visible(text, "?*") && parse_target(key, text, value);
}

bool parse_location(const struct config_key *key, struct text text, void *value) {
    return (text.len == 0 || text.data[0] == '/' || text_has(text, "://")) &&
           is_visible(text, "") && keep(key, text, value);
}

bool parse_token(const struct config_key *key, struct text text, void *value) {
    return is_token(text) && !text_has(text, "#") && !text_has(text, "*") && keep(key, text, value);
}

bool parse_parameter(const struct config_key *key, struct text text, void *value) {
    return text.len > 0 && is_visible(text, "&=;#") && !has_inner_star(text) &&
           keep(key, text, value);
}

bool parse_field_line(const struct config_key *key, struct text text, void *value) {
    char room[sizeof(struct field_line)];
    struct builder out = BUILDER_ON(room);
    struct text rest = text, name = text_cut(&rest, ':');
    for (size_t i = 0; i < rest.len; i++)
        if (((uint8_t)rest.data[i] < ' ' && rest.data[i] != '\t') || rest.data[i] == 0x7f)
            return false;
    put(&out, name);
    put(&out, TEXT(": "));
    put(&out, text_trim(rest));
    return name.len < text.len && is_token(name) && !out.overflowed &&
           keep(key, built(&out), value);
}
