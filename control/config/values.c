#include "control/config/values.h"

#include "control/config/http_values.h"
#include "control/config/spelling.h"

#include <sched.h>
#include <stdio.h>

struct unit {
    const char *suffix;
    uint64_t factor;
};

/* Largest first. */
static const struct unit size_units[] = {{"T", 1024 * GIB}, {"G", GIB}, {"M", MIB},
                                         {"K", KIB},        {"", 1},    {0}};
static const struct unit time_units[] = {{"d", 86400 * SECOND}, {"h", 3600 * SECOND},
                                         {"m", 60 * SECOND},    {"s", SECOND},
                                         {"ms", MILLISECOND},   {0}};
static const struct unit no_units[] = {{"", 1}, {0}};
static const char *const switch_names[] = {"false", "true", NULL};

static const struct unit *units_of(const struct config_key *key) {
    if (key->type == VALUE_SIZE)
        return size_units;
    return key->type == VALUE_DURATION ? time_units : no_units;
}

static const char *const *choices_of(const struct config_key *key) {
    return key->type == VALUE_SWITCH ? switch_names : key->choices;
}

/* "MB" and "MiB" both mean "M". */
static struct text without_bytes(struct text suffix) {
    if (suffix.len > 0 && ascii_lower(suffix.data[suffix.len - 1]) == 'b')
        suffix.len--;
    if (suffix.len == 2 && ascii_lower(suffix.data[1]) == 'i')
        suffix.len--;
    return suffix;
}

static bool parse_quantity(const struct config_key *key, struct text text, void *value) {
    size_t digits = 0;
    while (digits < text.len && is_digit(text.data[digits]))
        digits++;
    struct text suffix = text_trim(text_after(text, digits));
    if (key->type == VALUE_SIZE && !(key->is_rate && suffix.len > 0 && text_end(suffix)[-1] == 'b'))
        suffix = without_bytes(suffix);
    const struct unit *unit = units_of(key);
    while (unit->suffix != NULL && !text_equal_nocase(suffix, text_of(unit->suffix)))
        unit++;
    uint64_t number;
    if (unit->suffix == NULL || !text_to_number(text_first(text, digits), &number) ||
        __builtin_mul_overflow(number, unit->factor, &number) || number < key->min ||
        number > key->max)
        return false;
    *(uint64_t *)value = number;
    return true;
}

static void put_quantity(struct builder *out, const struct config_key *key, const void *value) {
    uint64_t number = *(const uint64_t *)value;
    const struct unit *unit = units_of(key);
    while (unit[1].suffix != NULL && (number == 0 || number % unit->factor != 0))
        unit++;
    put_number(out, number / unit->factor);
    put(out, text_of(unit->suffix));
}

static bool parse_probability(const struct config_key *key, struct text text, void *value) {
    uint64_t whole, millionths = 0;
    (void)key;
    if (!text_to_number(text_cut(&text, '.'), &whole) || whole > 1 || text.len > 6 ||
        (text.len > 0 && !text_to_number(text, &millionths)))
        return false;
    for (size_t digits = text.len; digits < 6; digits++)
        millionths *= 10;
    if (whole * CERTAINTY + millionths > CERTAINTY)
        return false;
    *(uint64_t *)value = whole * CERTAINTY + millionths;
    return true;
}

static void put_probability(struct builder *out, const struct config_key *key, const void *value) {
    (void)key;
    put_format(out, "%.6f", (double)*(const uint64_t *)value / CERTAINTY);
    while (out->data[out->len - 1] == '0')
        out->len--;
    out->len -= out->data[out->len - 1] == '.';
}

static bool parse_choice(const struct config_key *key, struct text text, void *value) {
    const char *const *choices = choices_of(key);
    for (uint64_t i = 0; choices[i] != NULL; i++) {
        if (text_equal_nocase(text, text_of(choices[i]))) {
            *(uint64_t *)value = i;
            return true;
        }
    }
    return false;
}

static void put_choice(struct builder *out, const struct config_key *key, const void *value) {
    put(out, text_of(choices_of(key)[*(const uint64_t *)value]));
}

static bool suits_string(enum value_type type, char c) {
    if (type == VALUE_NAME)
        return is_letter(c) || is_digit(c) || c == '-' || c == '_' || c == '.';
    if (type == VALUE_GLOB)
        return c > ' ' && c < 0x7f && c != '?';
    /* A comma would end the name in DPDK's arguments. */
    return (uint8_t)c >= ' ' && c != 0x7f && (type != VALUE_DEVICE || c != ',');
}

static bool suits_start(enum value_type type, char c) {
    if (type == VALUE_GLOB)
        return c == '/' || c == '*';
    return c == '/' || (type != VALUE_PATH && type != VALUE_FILE);
}

static bool parse_string(const struct config_key *key, struct text text, void *value) {
    if (text.len >= key->size || (text.len == 0 && key->fallback == NULL) ||
        (text.len > 0 && !suits_start(key->type, text.data[0])))
        return false;
    for (size_t i = 0; i < text.len; i++)
        if (!suits_string(key->type, text.data[i]))
            return false;
    memcpy(memset(value, 0, key->size), text.data, text.len);
    return true;
}

static void put_string(struct builder *out, const struct config_key *key, const void *value) {
    put(out, (struct text){value, strnlen(value, key->size)});
}

static bool parse_origin(const struct config_key *key, struct text text, void *value) {
    struct authority origin;
    if (!authority_parse(text, &origin))
        return false;
    put_authority(&(struct builder){.data = memset(value, 0, key->size), .capacity = key->size - 1},
                  &origin);
    return true;
}

static bool parse_hosts(const struct config_key *key, struct text text, void *value) {
    struct host_pattern pattern = {0};
    struct builder out = BUILDER_ON(pattern.text);
    struct authority authority = {TEXT(""), HTTP_PORT};
    size_t wild = text_starts(text, TEXT("*.")) ? 2 : text_equal(text, TEXT("*"));
    struct text name = text_after(text, wild);
    if (wild != 1 && (!authority_parse(name, &authority) || name.len > authority.host.len + 1))
        return false;
    put(&out, text_first(text, wild));
    put_lower(&out, authority.host);
    pattern.len = (uint8_t)out.len;
    if (!out.overflowed)
        memcpy(value, &pattern, key->size);
    return !out.overflowed;
}

static void put_hosts(struct builder *out, const struct config_key *key, const void *value) {
    const struct host_pattern *pattern = value;
    (void)key;
    put(out, (struct text){pattern->text, pattern->len});
}

/* As it is stored: a rule's group is taken as it is written, and a host is made canonical. */
static bool parse_url_prefix(const struct config_key *key, struct text text, void *value) {
    char room[URL_PREFIX_MAX];
    struct builder out = BUILDER_ON(room);
    struct url url;
    (void)key;
    if (text_starts(text, TEXT("http://@")))
        put(&out, text);
    else if (url_parse_either(text, &url) == URL_OK)
        put_url(&out, &url);
    if (out.overflowed || !is_url_prefix(built(&out)))
        return false;
    *(struct url_prefix *)value = url_prefix_of(built(&out));
    return true;
}

static void put_url_prefix(struct builder *out, const struct config_key *key, const void *value) {
    (void)key;
    put(out, prefix_text(value));
}

static bool parse_core(const struct config_key *key, struct text text, void *value) {
    (void)key;
    uint64_t core;
    if (!text_to_number(text, &core) || core >= CPU_SETSIZE)
        return false;
    *(uint16_t *)value = (uint16_t)core;
    return true;
}

static void put_core(struct builder *out, const struct config_key *key, const void *value) {
    (void)key;
    put_number(out, *(const uint16_t *)value);
}

static bool parse_server(struct text text, uint16_t usual_port, struct endpoint *server) {
    struct authority authority;
    server->port = usual_port;
    if (address_parse(text, &server->address))
        return true;
    if (!authority_parse(text, &authority))
        return false;
    server->port = text.len > authority.host.len + 1 ? authority.port : usual_port;
    return address_parse(authority_bare_host(&authority), &server->address);
}

static bool may_be_empty(const struct config_key *key) {
    return key->capacity == 0 && key->fallback != NULL && key->fallback[0] == '\0';
}

static bool parse_network(const struct config_key *key, struct text text, void *value) {
    union {
        struct address address;
        struct prefix prefix;
        struct endpoint server;
    } parsed;
    memset(&parsed, 0, sizeof parsed); /* settings are compared byte for byte */
    bool valid;
    if (text.len == 0)
        valid = may_be_empty(key);
    else if (key->type == VALUE_SERVER)
        valid = parse_server(text, key->usual_port, &parsed.server);
    else if (key->type == VALUE_ENDPOINT)
        valid = parse_server(text, 0, &parsed.server) && parsed.server.port != 0 &&
                address_is_host(&parsed.server.address);
    else if (key->type == VALUE_ADDRESS)
        valid = address_parse(text, &parsed.address) && address_is_host(&parsed.address);
    else
        valid = prefix_parse(text, &parsed.prefix) &&
                (key->type == VALUE_PREFIX ||
                 (address_is_host(&parsed.address) && memchr(text.data, '/', text.len) != NULL));
    if (valid)
        memcpy(value, &parsed, key->size);
    return valid;
}

static void put_network(struct builder *out, const struct config_key *key, const void *value) {
    if (may_be_empty(key) && address_equal(value, &(struct address){0}))
        return;
    if (key->type == VALUE_SERVER || key->type == VALUE_ENDPOINT)
        put(out, text_of(endpoint_name(value).string));
    else
        put(out,
            text_of(
                (key->type == VALUE_ADDRESS ? address_name(value) : prefix_name(value)).string));
}

static const struct {
    value_parser *parse;
    void (*put)(struct builder *out, const struct config_key *key, const void *value);
    const char *expected;
} types[] = {
    [VALUE_NUMBER] = {parse_quantity, put_quantity, "a whole number"},
    [VALUE_SIZE] = {parse_quantity, put_quantity, "a size such as \"64M\""},
    [VALUE_DURATION] = {parse_quantity, put_quantity, "a time such as \"30s\""},
    [VALUE_PROBABILITY] = {parse_probability, put_probability,
                           "a probability from 0 to 1, such as 0.05, with up to six decimals"},
    [VALUE_SWITCH] = {parse_choice, put_choice, "true or false"},
    [VALUE_CHOICE] = {parse_choice, put_choice, "one of"},
    [VALUE_NAME] = {parse_string, put_string, "a name of letters, digits, '.', '-' and '_'"},
    [VALUE_PATH] = {parse_string, put_string, "an absolute path"},
    [VALUE_FILE] = {parse_string, put_string, "an absolute path, or \"\" for none"},
    [VALUE_GLOB] = {parse_string, put_string, "a path without a query, such as \"/pool/*.deb\""},
    [VALUE_HOSTS] =
        {parse_hosts, put_hosts,
         "a name such as \"example.com\" or \"*.example.com\", without a port, up to 95 bytes"},
    [VALUE_URL_PREFIX] = {parse_url_prefix, put_url_prefix,
                          "a directory such as \"http://example.com/news/\", with its last slash, "
                          "up to 6 deep and 159 bytes"},
    [VALUE_DEVICE] = {parse_string, put_string, "a name without commas"},
    [VALUE_OPTIONS] = {parse_string, put_string, "text such as \"key=value,key=value\""},
    [VALUE_ORIGIN] = {parse_origin, put_string, "\"HOST\" or \"HOST:PORT\""},
    [VALUE_ORIGIN_URL] = {parse_origin_url, put_string,
                          "\"http://HOST\" or \"https://HOST\", with a port or none, and no path"},
    [VALUE_TARGET] = {parse_target, put_string, "a path such as \"/up\""},
    [VALUE_PATH_PREFIX] = {parse_path_prefix, put_string,
                           "the start of a path, such as \"/films\", without a *"},
    [VALUE_LOCATION] = {parse_location, put_string, "a URL, or a path that starts with /"},
    [VALUE_TOKEN] = {parse_token, put_string, "a name such as \"X-Device\""},
    [VALUE_PARAMETER] = {parse_parameter, put_string, "a name such as \"v\" or \"utm_*\""},
    [VALUE_FIELD_LINE] = {parse_field_line, put_string, "a field such as \"X-Served-By: edge\""},
    [VALUE_LOG_PATTERN] = {parse_string, put_string, "text such as \"$time $status $url\""},
    [VALUE_CORE] = {parse_core, put_core, "a CPU's number"},
    [VALUE_ADDRESS] = {parse_network, put_network, "an address such as \"192.0.2.1\""},
    [VALUE_PREFIX] = {parse_network, put_network, "a network such as \"192.0.2.0/24\""},
    [VALUE_OWN_PREFIX] = {parse_network, put_network,
                          "an address and prefix length such as \"192.0.2.2/24\""},
    [VALUE_SERVER] = {parse_network, put_network, "\"ADDRESS\" or \"ADDRESS:PORT\""},
    [VALUE_ENDPOINT] = {parse_network, put_network,
                        "an address and port such as \"192.0.2.3:3128\""},
    [VALUE_GROUP] = {NULL, NULL, "a group in { }"},
};

void put_expected(struct builder *out, const struct config_key *key) {
    if (key->has_shorthand)
        put(out, key->members->type == VALUE_ENDPOINT ? TEXT("\"ADDRESS:PORT\", or ")
                                                      : TEXT("a URL, or "));
    put(out, text_of(types[key->type].expected));
    if (types[key->type].parse == parse_quantity) {
        put(out, TEXT(", from "));
        put_quantity(out, key, &key->min);
        put(out, TEXT(" to "));
        put_quantity(out, key, &key->max);
    } else if (types[key->type].put == put_string && key->type != VALUE_ORIGIN &&
               key->type != VALUE_ORIGIN_URL) {
        put_format(out, ", up to %zu bytes", key->size - 1);
    }
    for (size_t i = 0; key->type == VALUE_CHOICE && key->choices[i] != NULL; i++)
        put_format(out, "%s \"%s\"", i > 0 ? "," : "", key->choices[i]);
}

bool fail_expected(struct error *error, const struct config_key *key, const char *found) {
    char room[256];
    struct builder expected = BUILDER_ON(room);
    put_expected(&expected, key);
    return fail(error, "expected %.*s, but found %s", TEXT_ARGS(built(&expected)), found);
}

bool value_parse(const struct config_key *key, struct text text, void *value, struct error *error) {
    text = text_trim(text);
    if (types[key->type].parse(key, text, value))
        return true;
    struct nearest nearest = {0};
    for (size_t i = 0; key->type == VALUE_CHOICE && key->choices[i] != NULL; i++)
        nearest_consider(&nearest, text, text_of(key->choices[i]), text_of(key->choices[i]));
    char found[256];
    struct builder out = BUILDER_ON(found);
    put_format(&out, "\"%.*s\"", TEXT_ARGS(text_first(text, 128)));
    if (nearest.word.len > 0)
        put_format(&out, "; did you mean \"%.*s\"?", TEXT_ARGS(nearest.word));
    return fail_expected(error, key, found);
}

void put_value(struct builder *out, const struct config_key *key, const void *value) {
    types[key->type].put(out, key, value);
}

void values_set_defaults(const struct config_key *table, void *base) {
    for (const struct config_key *key = table; key->name != NULL; key++) {
        if (key->fallback == NULL || key->fallback[0] == '\0' || key->is_in_tail)
            continue;
        bool valid = types[key->type].parse(key, text_of(key->fallback), key_item(key, base, 0));
        ASSERT(valid);
        if (key->capacity > 0)
            *key_count(key, base) = 1;
    }
}
