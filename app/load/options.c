#include "app/load/options.h"

#include "control/config/flags.h"
#include "control/config/values.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#define AT(member) offsetof(struct options, member)
#define NUMBER(member, kind, low, high) \
    .value = {.type = (kind), .min = (low), .max = (high), .offset = AT(member), .size = 8}

#define PORT_KEY(key) .value = {.name = (key)}

static const char *const content_names[] = {"stable", "pattern", "any", NULL};

/* clang-format off */
static const struct flag flags[] = {
    {"driver", "NAME", "pci, af_xdp, af_packet, tap, memif or bond", PORT_KEY("driver"),
     .heading = "The port, as in umbeld's configuration"},
    {"device", "NAME", "An interface, a PCI address or memif's socket", PORT_KEY("device")},
    {"address", "ADDR/LEN", "Our own, which the kernel must not have", PORT_KEY("addresses")},
    {"gateway", "ADDR", "The router to other networks", PORT_KEY("gateways")},
    {"member", "NAME", "One of a bond's devices", PORT_KEY("members")},
    {"vlan", "N", "An 802.1Q tag", PORT_KEY("vlan")},
    {"mtu", "N", "(1500)", PORT_KEY("mtu")},
    {"options", "TEXT", "For the DPDK driver; memif's role is client", PORT_KEY("options")},
    {"threads", "N", "On the last N CPUs that it may use (1)", 't',
     NUMBER(threads, VALUE_NUMBER, 1, WORKERS_MAX)},

    {"connections", "N", "In all (10)", 'c', NUMBER(plan.connections, VALUE_NUMBER, 1, 60000),
     .heading = "The load"},
    {"duration", "TIME", "(10s, unless --requests is given)", 'd',
     NUMBER(plan.duration, VALUE_DURATION, MILLISECOND, 30 * DAY)},
    {"requests", "N", "Stop after so many", 'n', NUMBER(plan.requests, VALUE_NUMBER, 1, 1ULL << 40)},
    {"rate", "N", "A second, in all; latency counts from when each was due", 'R',
     NUMBER(plan.rate, VALUE_NUMBER, 1, 1000000000)},
    {"h2", NULL, "Speak HTTP/2: by ALPN, or for http by prior knowledge", .switch_at = AT(h2)},
    {"streams", "N", "Requests at once on each HTTP/2 connection (1)", 'm',
     NUMBER(plan.streams, VALUE_NUMBER, 1, 128)},
    {"close", NULL, "A new connection for each request", .switch_at = AT(close)},
    {"prime", NULL, "First request each object once, unmeasured", .switch_at = AT(prime)},
    {"warm-up", "TIME", "Then run for so long, unmeasured",
     NUMBER(plan.warm_up, VALUE_DURATION, 0, DAY)},
    {"timeout", "TIME", "For a whole response (10s)", 'T',
     NUMBER(plan.timeout, VALUE_DURATION, MILLISECOND, DAY)},

    {"objects", "N", "{} counts from 0 to N-1, again and again; without this, each is new",
     NUMBER(plan.object_count, VALUE_NUMBER, 1, 1000000000), .heading = "The requests"},
    {"zipf", "EXPONENT", "Draw the objects at random instead, such as 0.9", .text_at = AT(zipf)},
    {"log", "FILE", "Take the paths, and sizes, from an access log", .text_at = AT(log)},
    {"list", "FILE", "Make these, each a line: PATH SIZE [range=FIRST-LAST] [h2] [close]", .text_at = AT(list)},
    {"head", NULL, "Send HEAD in place of GET", .switch_at = AT(plan.is_head)},
    {"header", "LINE", "Add a field, such as \"Host: example.com\"", .letter = 'H'},
    {"hosts", "N", "{} in a --header stands for the object's number modulo N",
     NUMBER(plan.host_count, VALUE_NUMBER, 1, 1000000000)},
    {"proxy", "ADDR:PORT", "Send absolute URLs to this forward proxy", 'x', .text_at = AT(proxy)},

    {"ca", "FILE", "Trust the certificates in this PEM file, and not the system's",
     .text_at = AT(authorities), .heading = "For an https URL"},
    {"resume", NULL, "Resume sessions; without this, every handshake is a full one",
     .switch_at = AT(resume)},

    {"origin", "PORT", "Also be an origin there, which has every path",
     NUMBER(plan.origin_port, VALUE_NUMBER, 1, UINT16_MAX), .heading = "The origin"},
    {"size", "SIZE", "Of that origin's bodies (1K)", NUMBER(plan.body_size, VALUE_SIZE, 0, 1024 * GIB)},
    {"chunked", NULL, "That origin sends them in chunks", .switch_at = AT(plan.is_chunked)},
    {"origin-header", "LINE", "A field that it adds, such as \"Vary: Accept\"", .text_at = AT(origin_field)},

    {"status", "N", "That each response must have (any 2xx)", NUMBER(plan.status, VALUE_NUMBER, 200, 599),
     .heading = "The checks"},
    {"expect", "LINE", "A field that each must have, with just that value", .text_at = AT(expected)},
    {"content", "RULE", "stable: as first seen; pattern: as --origin serves; or any",
     .value = {.type = VALUE_CHOICE, .choices = content_names, .offset = AT(plan.content), .size = 8}},
    {"sample", "N", "Check every Nth byte (127)", NUMBER(plan.sample_stride, VALUE_NUMBER, 1, 1 << 20)},

    {"json", NULL, "Print one JSON object", .switch_at = AT(json), .heading = "The report"},
    {"quiet", NULL, "Show no progress", 'q', .switch_at = AT(quiet)},
    {"latency", NULL, "Accepted, as by wrk; percentiles are always shown", 'L', .switch_at = AT(latency)},
    {0},
};
/* clang-format on */

static const struct config_key *port_keys(void) {
    return key_named(config_keys, "ports")->members;
}

static bool set_port_key(struct port_settings *port, const char *name, const char *value,
                         struct error *error) {
    const struct config_key *key = key_named(port_keys(), name);
    uint32_t index = key->capacity > 0 ? (*key_count(key, port))++ : 0;
    if (index > 0 && index == key->capacity)
        return fail(error, "expected at most %zu of these", key->capacity);
    return value_parse(key, text_of(value), key_item(key, port, index), error);
}

/* As in wrk, a time without a unit is in seconds, and a number may end in k or M. */
static bool set_value(struct options *options, const struct config_key *key, struct text value,
                      struct error *error) {
    char room[64];
    struct builder spelt = BUILDER_ON(room);
    char last = (char)(value.len > 1 ? value.data[value.len - 1] : 0);
    if (key->type == VALUE_DURATION && text_to_number(value, &(uint64_t){0}))
        put_format(&spelt, "%.*ss", TEXT_ARGS(value));
    else if (key->type == VALUE_NUMBER && (ascii_lower(last) == 'k' || last == 'M'))
        put_format(&spelt, "%.*s%s", (int)value.len - 1, value.data,
                   last == 'M' ? "000000" : "000");
    void *place = key_item(key, options, 0);
    return (spelt.len > 0 && value_parse(key, built(&spelt), place, error)) ||
           value_parse(key, value, place, error);
}

static bool apply(void *argument, const struct flag *flag, const char *value, struct error *error) {
    struct options *options = argument;
    if (flag->value.name != NULL)
        return set_port_key(&options->settings.ports.each[0], flag->value.name, value, error);
    if (flag->letter != 'H')
        return set_value(options, &flag->value, text_of(value), error);
    if (options->header_count == HEADERS_MAX)
        return fail(error, "expected at most %d of these", HEADERS_MAX);
    options->headers[options->header_count++] = value;
    return true;
}

static void set_defaults(struct options *options) {
    values_set_defaults(config_keys, &options->settings);
    values_set_defaults(port_keys(), &options->settings.ports.each[0]);
    options->settings.ports.count = 1;
    options->settings.ports.each[0].device.driver = NOT_GIVEN;
    options->threads = 1;
    options->plan = (struct plan){.connections = 10,
                                  .timeout = 10 * SECOND,
                                  .content = NOT_GIVEN,
                                  .sample_stride = 127,
                                  .body_size = KIB};
}

bool options_parse(struct options *options, int count, char *words[], struct error *error) {
    static const struct command_line line = {
        "umbel-load",
        "Usage: umbel-load --driver NAME --device NAME --address ADDR/LEN [OPTION...] [URL]\n\n"
        "Loads an HTTP server from a DPDK port, checks the responses, and reports rates and\n"
        "percentiles. The URL's host is an address, unless --proxy is given, and {} in its path\n"
        "stands for an object's number. With --origin and no URL, it is only an origin.\n"
        "The exit status is 1 if a response was wrong or missing, or --rate was not kept.\n"
        "See docs/load-testing.md.",
        flags, apply};
    set_defaults(options);
    if (!flags_parse(&line, options, count, words, error))
        return false;
    options->url = words[optind];
    return count - optind <= 1 ||
           fail(error, "expected one URL, but found \"%s\" too", words[optind + 1]);
}
