#include "app/load/prepare.h"

#include "cache/base/clock.h"
#include "cache/base/memory.h"
#include "control/config/check.h"
#include "control/log/reader.h"
#include "control/tls/contexts.h"
#include "dataplane/http/h1/head.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define TRACE_REQUESTS_MAX 1000000000
#define ZIPF_MAX 10
#define NEEDS_HTTPS "--ca and --resume need an https:// URL"

static bool choose_cores(struct core_list *cores, uint64_t count, struct error *error) {
    cpu_set_t allowed;
    sched_getaffinity(0, sizeof allowed, &allowed);
    for (int cpu = CPU_SETSIZE - 1; cpu >= 0 && cores->count < count; cpu--)
        if (CPU_ISSET(cpu, &allowed))
            cores->each[cores->count++] = (uint16_t)cpu;
    return cores->count == count || fail(error, "--threads: it may use only %u CPUs", cores->count);
}

static bool prepare_settings(struct options *options, struct error *error) {
    struct settings *settings = &options->settings;
    struct port_settings *port = &settings->ports.each[0];
    struct device_settings *device = &port->device;
    if (device->driver == NOT_GIVEN || device->name[0] == '\0' || port->address_count == 0)
        return fail(error, "--driver, --device and --address are needed; see --help");
    size_t len = strlen(device->options);
    if (device->driver == DRIVER_MEMIF && strstr(device->options, "role=") == NULL)
        snprintf(device->options + len, sizeof device->options - len, "%srole=client",
                 len > 0 ? "," : "");
    /* The name decides a virtual port's MAC, which should stay with the address. */
    snprintf(settings->name, sizeof settings->name, "load-%s",
             address_name(&port->addresses[0].address).string);
    settings->tcp.resets_per_second = 0;
    if (options->plan.origin_port == 0) /* a table that fits the CPU's cache */
        settings->workers.connections = 4 * options->plan.connections + 1024;
    struct config_fault fault;
    return choose_cores(&settings->workers.cores, options->threads, error) &&
           (settings_finish(settings, &fault) ||
            fail(error, "%s: %s", strrchr(fault.key, '.') + 1, fault.error.message));
}

static bool load_trace(struct plan *plan, const char *path, struct error *error) {
    static struct trace trace;
    static struct log_reader reader;
    struct logged logged;
    enum line_result result = LINE_READ;
    if (!log_reader_open(&reader, path, error))
        return false;
    while (trace.request_count <= TRACE_REQUESTS_MAX &&
           (result = log_reader_next(&reader, &logged, error)) == LINE_READ)
        if (!trace_add(&trace, logged.target, logged.size))
            log_reader_refuse(&reader, &logged, "its URL is too long to send");
    log_reader_close(&reader);
    plan->trace = &trace;
    plan->object_count = trace.paths.count;
    return result == LINES_ENDED || (result == LINE_READ && fail(error, "%s has over %d requests",
                                                                 path, TRACE_REQUESTS_MAX));
}

static bool load_list(struct plan *plan, const char *path, struct error *error) {
    static struct trace trace;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return fail(error, "%s: %s", path, strerror(errno));
    struct lines *lines = lines_open(fd);
    struct text line;
    enum line_result result;
    const char *why = NULL;
    while (why == NULL && (result = lines_next(lines, &line, error)) == LINE_READ)
        if ((line = text_trim(line)).len > 0 && line.data[0] != '#')
            why = trace_add_listed(&trace, line);
    if (why != NULL)
        fail(error, "%s:%lu: %s", path, lines_number(lines), why);
    lines_close(lines);
    plan->trace = &trace;
    plan->object_count = trace.paths.count;
    return result == LINES_ENDED &&
           (trace.request_count > 0 || fail(error, "%s has no request", path));
}

static bool prepare_list(struct options *options, struct error *error) {
    struct plan *plan = &options->plan;
    if (options->log != NULL || plan->object_count != 0 || options->zipf != NULL ||
        options->prime || options->h2)
        return fail(error, "--list cannot be used with --log, --objects, --zipf, --prime or --h2");
    if (plan->content == CONTENT_STABLE)
        return fail(error, "--list needs --content pattern or any");
    if (plan->content == NOT_GIVEN)
        plan->content = CONTENT_PATTERN;
    return load_list(plan, options->list, error);
}

static bool split_field(const char *flag, const char *given, struct text *name, struct text *value,
                        struct error *error) {
    struct text rest = text_of(given);
    *name = text_cut(&rest, ':');
    *value = text_trim(rest);
    return (name->len > 0 && value->len > 0 && strpbrk(given, "\r\n") == NULL) ||
           fail(error, "%s: expected \"NAME: VALUE\", but found \"%s\"", flag, given);
}

static bool prepare_origin_field(struct plan *plan, const char *given, struct error *error) {
    struct text name, value;
    plan->origin_field = text_of(given);
    if (plan->origin_field.len > ORIGIN_FIELD_MAX)
        return fail(error, "--origin-header: expected at most %d bytes", ORIGIN_FIELD_MAX);
    return split_field("--origin-header", given, &name, &value, error);
}

static bool find_server(struct options *options, const struct url *url, struct error *error) {
    struct authority server = url->authority;
    if (options->proxy != NULL) {
        struct url proxy;
        if (url_parse(text_of(options->proxy), &proxy) == URL_OK)
            server = proxy.authority;
        else if (!authority_parse(text_of(options->proxy), &server))
            return fail(error, "--proxy: expected ADDRESS:PORT, but found \"%s\"", options->proxy);
    }
    options->plan.server.port = server.port;
    return address_parse(authority_bare_host(&server), &options->plan.server.address) ||
           fail(error,
                "\"%.*s\" is not an address, and there is no DNS; give a name with -H \"Host: "
                "NAME\"",
                TEXT_ARGS(server.host));
}

/* The value of the first --header of that name. Its `data` is NULL if there is none. */
static struct text given_field(const struct options *options, struct text name) {
    for (uint32_t i = 0; i < options->header_count; i++) {
        struct text given = text_of(options->headers[i]);
        if (text_equal_nocase(text_cut(&given, ':'), name))
            return text_trim(given);
    }
    return (struct text){0};
}

static void put_fields_of(struct builder *out, const struct options *options,
                          const struct url *url) {
    if (given_field(options, TEXT("Host")).data == NULL) {
        put(out, TEXT("Host: "));
        put_host(out, url);
        put(out, TEXT("\r\n"));
    }
    for (uint32_t i = 0; i < options->header_count; i++)
        put_format(out, "%s\r\n", options->headers[i]);
    if (given_field(options, TEXT("Connection")).data == NULL && options->close)
        put(out, TEXT("Connection: close\r\n"));
}

static bool cut_at_host(struct plan *plan, struct error *error) {
    const char *mark = memmem(plan->closing.data, plan->closing.len, "{}", 2);
    if (mark == NULL)
        return fail(error, "--hosts needs {} in a --header, as in \"Host: s{}.example\"");
    plan->last = text_between(mark + 2, text_end(plan->closing));
    plan->closing = text_between(plan->closing.data, mark);
    return true;
}

static bool prepare_h2(struct options *options, const struct head *head, enum url_scheme scheme,
                       struct error *error) {
    static char room[REQUEST_BYTES_MAX];
    struct plan *plan = &options->plan;
    struct builder out = BUILDER_ON(room);
    struct hop_by_hop hop;
    plan->usual.by_h2 = options->h2;
    if (options->h2)
        plan->h2_connections = plan->connections;
    else if (plan->trace != NULL && plan->trace->has_h2)
        plan->h2_connections = plan->connections / 2;
    else
        return plan->streams == 0 || fail(error, "--streams needs --h2");
    if (plan->h2_connections < options->threads)
        return fail(error, "--connections: expected two for each thread, as the list has h2");
    if (!plan->keep_alive || plan->host_count != 0 || options->proxy != NULL)
        return fail(error, "--h2 cannot be used with --close, --hosts or --proxy");
    put_format(&out, ":method %.*s\n:scheme %s\n:authority %.*s\n", TEXT_ARGS(head_method(head)),
               scheme == SCHEME_HTTP ? "http" : "https",
               TEXT_ARGS(field_value(&head->fields, FIELD_HOST)));
    hop_by_hop_of(&hop, &head->fields);
    FIELD_EACH(field, &head->fields) {
        if (field.id == FIELD_HOST || is_hop_by_hop(&hop, &field))
            continue;
        put_lower(&out, field.name);
        put_format(&out, " %.*s\n", TEXT_ARGS(field.value));
    }
    plan->h2_fields = built(&out);
    plan->streams = max_of(plan->streams, 1);
    return true;
}

/* So that the bodies of a Range in a --header can be checked. */
static struct range range_asked(const struct head *head) {
    struct ranges ranges;
    bool is_simple = ranges_parse(field_value(&head->fields, FIELD_RANGE), &ranges) &&
                     ranges.count == 1 && ranges.each[0].start != TO_THE_END;
    return is_simple ? ranges.each[0] : (struct range){0};
}

/* Writes a whole request once, checks it as a server would, and cuts the plan's parts from it. */
static bool prepare_request(struct options *options, const struct url *url, struct error *error) {
    static char room[REQUEST_BYTES_MAX - TARGET_MAX];
    struct plan *plan = &options->plan;
    struct builder out = BUILDER_ON(room);
    put(&out, plan->is_head ? TEXT("HEAD ") : TEXT("GET "));
    if (options->proxy != NULL) {
        put(&out, TEXT(HTTP_SCHEME));
        put_authority(&out, &url->authority);
    }
    plan->opening = built(&out);
    put_path(&out, url->path);
    struct text path = text_after(built(&out), plan->opening.len);
    put(&out, TEXT(" HTTP/1.1\r\n"));
    put_fields_of(&out, options, url);
    plan->closing = text_between(text_end(path), text_end(built(&out)));
    put(&out, TEXT("\r\n"));

    const char *mark = memmem(path.data, path.len, "{}", 2);
    plan->numbered = mark != NULL;
    plan->before = mark != NULL ? text_between(path.data, mark) : path;
    plan->after = mark != NULL ? text_between(mark + 2, text_end(path)) : TEXT("");
    if (text_has(plan->after, "{}"))
        return fail(error, "expected {} only once in the URL");
    if (out.overflowed)
        return fail(error, "the request would be over %zu KiB", sizeof room / KIB);
    struct head head;
    head_start(&head, HEAD_REQUEST);
    if (head_parse(&head, built(&out)) != PARSE_DONE || head.len != out.len ||
        !body_ended(&head.body))
        return fail(error, "the URL or a --header makes a bad request: %s",
                    head.refusal.why != NULL ? head.refusal.why : "it has a blank line or a body");
    plan->usual.range = range_asked(&head);
    plan->keep_alive = head.keep_alive && !options->close;
    return prepare_h2(options, &head, url->scheme, error) &&
           (plan->host_count == 0 || cut_at_host(plan, error));
}

/* The server's name is that of Host. With --hosts it is the first of them. */
static bool name_server(struct options *options, const struct url *url, struct error *error) {
    char room[HOST_MAX + 8];
    struct builder first = BUILDER_ON(room);
    struct authority server = url->authority;
    struct text given = given_field(options, TEXT("Host"));
    if (given.data != NULL) {
        put(&first, text_cut(&given, '{'));
        if (given.len > 0)
            put_format(&first, "0%.*s", TEXT_ARGS(text_after(given, 1)));
        if (first.overflowed || !authority_parse(built(&first), &server))
            return fail(error, "the Host in --header cannot be a server's name");
    }
    order_name(&options->plan.order, authority_bare_host(&server));
    return true;
}

static bool prepare_tls(struct options *options, const struct url *url, struct error *error) {
    struct plan *plan = &options->plan;
    const char *authorities = options->authorities != NULL ? options->authorities : "";
    if (url->scheme == SCHEME_HTTP)
        return (options->authorities == NULL && !options->resume) || fail(error, NEEDS_HTTPS);
    if (options->proxy != NULL)
        return fail(error, "--proxy takes only http:// URLs");
    if (strlen(authorities) >= TLS_FILE_BYTES)
        return fail(error, "--ca: expected a path of under %d bytes", TLS_FILE_BYTES);
    plan->order = (struct handshake_order){.is_client = true, .server = options->resume};
    memcpy(plan->order.files.authorities, authorities, strlen(authorities));
    plan->handshakes = memory_reserve(handshake_rings_size((uint32_t)options->threads));
    for (uint32_t i = 0; i < options->threads; i++)
        plan->handshakes->of_worker[i].thread = i;
    SSL_CTX *context = context_create(&plan->order, NULL, error);
    SSL_CTX_free(context);
    return context != NULL && name_server(options, url, error);
}

static bool prepare_zipf(struct plan *plan, const char *given, struct error *error) {
    static struct zipf zipf;
    char *end;
    double exponent = strtod(given, &end);
    if (end == given || *end != '\0' || !(exponent >= 0 && exponent <= ZIPF_MAX))
        return fail(error, "--zipf: expected a number from 0 to %d, but found \"%s\"", ZIPF_MAX,
                    given);
    if (plan->object_count == 0)
        return fail(error, "--zipf needs --objects");
    zipf_init(&zipf, (uint32_t)plan->object_count, exponent);
    plan->zipf = &zipf;
    return true;
}

static bool prepare_objects(struct options *options, struct error *error) {
    struct plan *plan = &options->plan;
    if (plan->trace != NULL && (plan->numbered || plan->before.len > 1))
        return fail(error, "--log and --list give the paths, so the URL must have none");
    if (plan->trace == NULL && !plan->numbered) {
        if (plan->object_count != 0 || options->zipf != NULL)
            return fail(error, "--objects and --zipf need {} in the URL's path");
        plan->object_count = 1;
    }
    if (options->prime && plan->object_count == 0)
        return fail(error, "--prime needs --objects");
    plan->priming = options->prime ? plan->object_count : 0;
    plan->first_number = (uint64_t)clock_wall() * 100000; /* beyond what any earlier run reached */
    if (plan->content == NOT_GIVEN)
        plan->content = plan->origin_port != 0 ? CONTENT_PATTERN : CONTENT_STABLE;
    if (plan->content == CONTENT_STABLE && plan->object_count != 0)
        plan->first_seen = memory_reserve(plan->object_count * sizeof *plan->first_seen);
    return options->zipf == NULL || prepare_zipf(plan, options->zipf, error);
}

static bool prepare_callers(struct options *options, struct error *error) {
    struct plan *plan = &options->plan;
    struct url url;
    if (url_parse_either(text_of(options->url), &url) != URL_OK)
        return fail(error, "expected a URL such as http://192.0.2.2/{}, but found \"%s\"",
                    options->url);
    if (plan->connections < options->threads)
        return fail(error, "--connections: expected at least one for each thread");
    if (plan->duration == 0 && plan->requests == 0 && plan->trace != NULL)
        plan->requests = plan->trace->request_count;
    if (plan->duration == 0 && plan->requests == 0)
        plan->duration = 10 * SECOND;
    if (options->expected != NULL &&
        !split_field("--expect", options->expected, &plan->expected_name, &plan->expected_value,
                     error))
        return false;
    return find_server(options, &url, error) && prepare_request(options, &url, error) &&
           prepare_tls(options, &url, error) && prepare_objects(options, error);
}

bool prepare(struct options *options, struct error *error) {
    static struct pattern pattern;
    struct plan *plan = &options->plan;
    pattern_init(&pattern);
    plan->pattern = &pattern;
    if (!prepare_settings(options, error))
        return false;
    if (options->origin_field != NULL && !prepare_origin_field(plan, options->origin_field, error))
        return false;
    if (options->list != NULL && !prepare_list(options, error))
        return false;
    if (options->log != NULL && plan->object_count != 0)
        return fail(error, "--log and --objects exclude each other");
    if (options->log != NULL && !load_trace(plan, options->log, error))
        return false;
    if (options->url != NULL)
        return prepare_callers(options, error);
    plan->connections = plan->streams = 0;
    if (options->authorities != NULL || options->resume)
        return fail(error, NEEDS_HTTPS);
    return plan->origin_port != 0 || fail(error, "expected a URL, or --origin; see --help");
}
