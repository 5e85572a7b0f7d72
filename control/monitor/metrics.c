#include "control/monitor/metrics.h"

#include "cache/arena/health.h"
#include "cache/arena/site_slots.h"
#include "cache/base/memory.h"

#include <event2/buffer.h>
#include <inttypes.h>

static void put_family(struct evbuffer *out, const char *name, const char *suffix, const char *type,
                       const char *help) {
    evbuffer_add_printf(out, "# HELP umbel_%1$s%2$s %3$s.\n# TYPE umbel_%1$s%2$s %4$s\n", name,
                        suffix, help, type);
}

static void put_stat(struct evbuffer *out, const struct arena *arena, const struct stat_row *row) {
    const char *suffix = row->gauge ? "" : "_total";
    put_family(out, row->name, suffix, row->gauge ? "gauge" : "counter", row->help);
    evbuffer_add_printf(out, "umbel_%s%s %" PRIu64 "\n", row->name, suffix, arena_stat(arena, row));
}

/* `label` is empty, or as in site="a". `unit` is what one of the histogram's own is worth. */
static void put_series(struct evbuffer *out, const char *name, const char *label,
                       const struct histogram *histogram, double unit) {
    bool has_label = label[0] != '\0';
    uint64_t count = 0;
    for (unsigned bucket = 0; bucket < HISTOGRAM_BUCKETS; bucket++) {
        char bound[24] = "+Inf";
        if (bucket < HISTOGRAM_BUCKETS - 1)
            snprintf(bound, sizeof bound, "%.10g", (double)histogram_bound(bucket) * unit);
        evbuffer_add_printf(out, "umbel_%s_bucket{%s%sle=\"%s\"} %" PRIu64 "\n", name, label,
                            has_label ? "," : "", bound, count += histogram->buckets[bucket]);
    }
    evbuffer_add_printf(
        out, "umbel_%1$s_sum%2$s%3$s%4$s %5$.6f\numbel_%1$s_count%2$s%3$s%4$s %6$" PRIu64 "\n",
        name, has_label ? "{" : "", label, has_label ? "}" : "", (double)histogram->total * unit,
        count);
}

static void put_histogram(struct evbuffer *out, const struct arena *arena,
                          const struct stat_row *row) {
    struct histogram sum = {.total = arena_stat(arena, row)};
    for (unsigned bucket = 0; bucket < HISTOGRAM_BUCKETS; bucket++) {
        size_t offset =
            row->offset + offsetof(struct histogram, buckets) + bucket * sizeof(uint64_t);
        sum.buckets[bucket] = arena_stat(arena, &(struct stat_row){.offset = offset});
    }
    char name[64];
    snprintf(name, sizeof name, "%s_seconds", row->name);
    put_family(out, name, "", "histogram", row->help);
    put_series(out, name, "", &sum, 1.0 / SECOND);
}

/* What is taken from the overview: one value, or one for each item of a list. */
static const struct reading {
    const char *name, *list, *label, *path, *help;
} readings[] = {
    {"ready", NULL, NULL, "status.ready", "Whether both planes are serving"},
    {"draining", NULL, NULL, "status.draining", "Whether umbelctl drain is in force"},
    {"announced", NULL, NULL, "status.announced", "Whether the beacon is up, if there is one"},
    {"uptime_seconds", NULL, NULL, "status.uptime_seconds", "Since umbeld started"},
    {"dataplane_restarts_total", NULL, NULL, "status.dataplane.restarts",
     "Restarts of the data plane"},
    {"control_restarts_total", NULL, NULL, "status.control.restarts",
     "Restarts of the control plane"},
    {"memory_bytes", NULL, NULL, "status.cache.memory_bytes", "The size of cache.memory"},
    {"hugepages", NULL, NULL, "status.cache.hugepages", "Whether the arena is on hugepages"},
    {"disks_out", NULL, NULL, "status.cache.disks_out", "Disks that are out of service"},
    {"cycles_total", NULL, NULL, "cycles", "The CPU's clock, by which to divide busy cycles"},
    {"worker_busy_cycles_total", "workers", "core", "busy_cycles",
     "Cycles that a worker spent on traffic"},
    {"worker_requests_total", "workers", "core", "requests", "Requests that a worker has read"},
    {"port_up", "status.ports", "device", "up", "Whether a port's link is up"},
    {"peer_up", "peers", "address", "state", "Whether a sibling or parent answers"},
    {"resource_limit", "resources", "name", "limit", "How much there is of a resource"},
    {"resource_held", "resources", "name", "held", "How much of it is charged to anyone"},
    {"resource_evictions_total", "resources", "name", "evictions",
     "Holdings that have had to give way"},
    {"resource_refusals_total", "resources", "name", "refusals",
     "Askers that were refused for their share"},
};

static const json_t *at_path(const json_t *value, const char *path) {
    for (struct text rest = text_of(path); rest.len > 0;) {
        struct text key = text_cut(&rest, '.');
        value = json_object_getn(value, key.data, key.len);
    }
    return value;
}

static json_int_t number_in(const json_t *value) {
    if (json_is_string(value))
        return strcmp(json_string_value(value), "alive") == 0;
    return json_is_boolean(value) ? json_is_true(value) : json_integer_value(value);
}

/* Ports on several VLANs share a device. */
static bool is_repeat(const json_t *list, size_t index, const char *label) {
    for (size_t earlier = 0; earlier < index; earlier++)
        if (json_equal(json_object_get(json_array_get(list, earlier), label),
                       json_object_get(json_array_get(list, index), label)))
            return true;
    return false;
}

static void put_labelled(struct evbuffer *out, const struct reading *reading, const json_t *item) {
    const json_t *label = json_object_get(item, reading->label);
    evbuffer_add_printf(out, "umbel_%s{%s=\"", reading->name, reading->label);
    if (json_is_integer(label))
        evbuffer_add_printf(out, "%lld", json_integer_value(label));
    for (const char *c = json_string_value(label); c != NULL && *c != '\0'; c++)
        evbuffer_add_printf(out, "%s%c", *c == '"' || *c == '\\' ? "\\" : "", *c);
    evbuffer_add_printf(out, "\"} %lld\n", number_in(at_path(item, reading->path)));
}

static void put_reading(struct evbuffer *out, const struct reading *reading,
                        const json_t *overview) {
    const json_t *value = at_path(overview, reading->list != NULL ? reading->list : reading->path);
    if (json_is_null(value) || (reading->list != NULL && json_array_size(value) == 0))
        return;
    put_family(out, reading->name, "", strstr(reading->name, "_total") ? "counter" : "gauge",
               reading->help);
    if (reading->list == NULL)
        evbuffer_add_printf(out, "umbel_%s %lld\n", reading->name, number_in(value));
    for (size_t i = 0; i < json_array_size(value); i++)
        if (!is_repeat(value, i, reading->label))
            put_labelled(out, reading, json_array_get(value, i));
}

#define ACCOUNT_COUNT(member, help) \
    { "site_" #member, offsetof(struct account, member), help }

static const struct {
    const char *name;
    size_t offset;
    const char *help;
} account_counts[] = {
    ACCOUNT_COUNT(requests, "Requests for a site that have ended"),
    ACCOUNT_COUNT(hits, "Those that were answered without a fetch of their own"),
    ACCOUNT_COUNT(bytes_sent, "Body bytes sent to a site's clients"),
    ACCOUNT_COUNT(origin_bytes, "Body bytes received from a site's origins"),
    ACCOUNT_COUNT(peer_bytes, "Body bytes of a site that were received from siblings"),
    ACCOUNT_COUNT(origin_requests, "Requests sent to a site's origins"),
    ACCOUNT_COUNT(origin_retries,
                  "Those that went to another server, as one had failed or was silent"),
};

/* No site's name or origin has a character that a label would have to escape. */
static void put_accounts(struct evbuffer *out, const struct sites *sites,
                         const struct account *totals) {
    for (size_t row = 0; row < COUNT_OF(account_counts); row++) {
        put_family(out, account_counts[row].name, "_total", "counter", account_counts[row].help);
        for (uint32_t i = 0; i < site_count(sites); i++)
            evbuffer_add_printf(out, "umbel_%s_total{site=\"%.*s\"} %" PRIu64 "\n",
                                account_counts[row].name, TEXT_ARGS(site_name(site_at(sites, i))),
                                word_at((const char *)&totals[i] + account_counts[row].offset));
    }
    put_family(out, "site_responses", "_total", "counter",
               "A site's responses, by the class of their status");
    for (uint32_t i = 0; i < site_count(sites); i++)
        for (unsigned digit = 1; digit <= COUNT_OF(totals->statuses); digit++)
            evbuffer_add_printf(
                out, "umbel_site_responses_total{site=\"%.*s\",status=\"%uxx\"} %" PRIu64 "\n",
                TEXT_ARGS(site_name(site_at(sites, i))), digit, totals[i].statuses[digit - 1]);
}

/* Sites with nothing in one are left out, as each would take twenty lines. */
static void put_site_histograms(struct evbuffer *out, const struct sites *sites,
                                const struct account totals[]) {
    static const struct {
        const char *name, *help;
        size_t offset;
        double unit;
    } families[] = {
        {"site_rtt_seconds", "The round trip to the client, at each response",
         offsetof(struct account, rtt), 1.0 / SECOND},
        {"site_goodput_bytes_per_second",
         "The client's goodput, at each response of 64 KiB or more",
         offsetof(struct account, goodput), BYTES_PER_KILOBIT},
    };
    for (size_t f = 0; f < COUNT_OF(families); f++) {
        put_family(out, families[f].name, "", "histogram", families[f].help);
        for (uint32_t i = 0; i < site_count(sites); i++) {
            const struct histogram *histogram =
                (const void *)((const char *)&totals[i] + families[f].offset);
            char label[512];
            snprintf(label, sizeof label, "site=\"%.*s\"", TEXT_ARGS(site_name(site_at(sites, i))));
            if (histogram->total > 0)
                put_series(out, families[f].name, label, histogram, families[f].unit);
        }
    }
}

static void put_expiries(struct evbuffer *out, const struct sites *sites) {
    put_family(out, "site_certificate_expiry_timestamp_seconds", "", "gauge",
               "When the first of a site's certificates expires");
    for (uint32_t i = 0; i < site_count(sites); i++)
        if (has_certificate(site_at(sites, i)))
            evbuffer_add_printf(
                out, "umbel_site_certificate_expiry_timestamp_seconds{site=\"%.*s\"} %" PRId64 "\n",
                TEXT_ARGS(site_name(site_at(sites, i))), site_at(sites, i)->tls.expires);
}

static void put_sites(struct evbuffer *out, const struct arena *arena, const struct sites *sites) {
    if (site_count(sites) == 0)
        return;
    struct account *totals = memory_reserve(site_count(sites) * sizeof *totals);
    put_family(out, "site_origin_up", "", "gauge", "Whether one of a site's origins is in use");
    for (uint32_t i = 0; i < site_count(sites); i++) {
        const struct site *site = site_at(sites, i);
        totals[i] = account_total(arena, site->namespace_id);
        RELATIVE_EACH(origin, &site->origins, const struct site_origin)
            evbuffer_add_printf(out, "umbel_site_origin_up{site=\"%.*s\",origin=\"%.*s\"} %d\n",
                                TEXT_ARGS(site_name(site)), TEXT_ARGS(relative_text(&origin->url)),
                                !is_sick(health_find(arena, origin->id)));
    }
    put_accounts(out, sites, totals);
    put_site_histograms(out, sites, totals);
    put_expiries(out, sites);
    memory_release(totals, site_count(sites) * sizeof *totals);
}

void put_metrics(struct evbuffer *out, struct monitor_source *source) {
    json_t *overview = source->overview(source);
    for (size_t i = 0; i < COUNT_OF(readings); i++)
        put_reading(out, &readings[i], overview);
    json_decref(overview);
    put_sites(out, source->arena, &source->settings->sites);
    for (size_t i = 0; i < STAT_COUNT; i++)
        put_stat(out, source->arena, &stat_table[i]);
    for (size_t i = 0; i < HISTOGRAM_COUNT; i++)
        put_histogram(out, source->arena, &histogram_table[i]);
}
