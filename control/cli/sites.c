/* sites: each site's account, and the health of its origins. */
#include "cache/arena/health.h"
#include "cache/arena/site_slots.h"
#include "cache/base/clock.h"
#include "control/cli/handlers.h"
#include "control/config/spelling.h"

#define LEADING_MAX 32

const struct site *find_site(const struct settings *settings, struct text name,
                             struct error *error) {
    const struct site *site = site_named(&settings->sites, name);
    struct nearest nearest = {0};
    name = text_first(name, 128);
    if (site != NULL)
        return site;
    for (uint32_t i = 0; i < site_count(&settings->sites); i++) {
        struct text known = site_name(site_at(&settings->sites, i));
        nearest_consider(&nearest, name, known, known);
    }
    if (nearest.word.len > 0)
        fail(error, "no site is called \"%.*s\"; did you mean \"%.*s\"?", TEXT_ARGS(name),
             TEXT_ARGS(nearest.word));
    else
        fail(error, "no site is called \"%.*s\"; umbelctl sites lists them", TEXT_ARGS(name));
    return NULL;
}

#define AS_FAULT_WORDS(id, words, ejects) words,

static json_t *fault_json(const struct health *health) {
    static const char *const words[] = {SERVER_FAULTS(AS_FAULT_WORDS)};
    if (!is_sick(health) || health->fault >= COUNT_OF(words))
        return json_null();
    const char *when = health->fails_checks ? " when it was checked" : "";
    return health->fault == FAULT_STATUS
               ? json_sprintf("%s %u%s", words[FAULT_STATUS], health->status, when)
               : json_sprintf("%s%s", words[health->fault], when);
}

static json_t *origins_json(const struct arena *arena, const struct site *site) {
    json_t *origins = json_array();
    RELATIVE_EACH(origin, &site->origins, const struct site_origin) {
        const struct health *health = health_find(arena, origin->id);
        bool is_slow = is_returning(health, site->balancing.slow_start, clock_ticks());
        json_array_append_new(origins,
                              json_pack("{so si sb ss so}", "url",
                                        json_text(relative_text(&origin->url)), "weight",
                                        (int)origin->weight, "backup", origin->backup != 0, "state",
                                        is_sick(health) ? "down"
                                        : is_slow       ? "returning"
                                                        : "up",
                                        "why", fault_json(health)));
    }
    return origins;
}

/* Only the buckets that have any. */
static json_t *histogram_json(const struct histogram *histogram, json_int_t unit) {
    json_t *buckets = json_array();
    for (unsigned i = 0; i < HISTOGRAM_BUCKETS; i++)
        if (histogram->buckets[i] > 0)
            json_array_append_new(
                buckets, json_pack("{so sI}", "up_to",
                                   i + 1 < HISTOGRAM_BUCKETS
                                       ? json_integer((json_int_t)histogram_bound(i) * unit)
                                       : json_null(),
                                   "count", (json_int_t)histogram->buckets[i]));
    return buckets;
}

static json_t *site_json(const struct arena *arena, const struct site *site) {
    struct account account = account_total(arena, site->namespace_id);
    const uint64_t *statuses = account.statuses;
    return json_pack(
        "{so sI sI sI sI sI sI sI s{sI sI sI sI sI} so so so}", "name", json_text(site_name(site)),
        "requests", (json_int_t)account.requests, "hits", (json_int_t)account.hits, "bytes_sent",
        (json_int_t)account.bytes_sent, "origin_bytes", (json_int_t)account.origin_bytes,
        "peer_bytes", (json_int_t)account.peer_bytes, "origin_requests",
        (json_int_t)account.origin_requests, "origin_retries", (json_int_t)account.origin_retries,
        "statuses", "1xx", (json_int_t)statuses[0], "2xx", (json_int_t)statuses[1], "3xx",
        (json_int_t)statuses[2], "4xx", (json_int_t)statuses[3], "5xx", (json_int_t)statuses[4],
        "origins", origins_json(arena, site), "rtt_us", histogram_json(&account.rtt, 1), "goodput",
        histogram_json(&account.goodput, BYTES_PER_KILOBIT));
}

json_t *handle_sites(struct control *control, const struct text arguments[], struct error *error) {
    const struct sites *sites = &control->settings.sites;
    if (arguments[0].len > 0) {
        const struct site *site = find_site(&control->settings, arguments[0], error);
        return site != NULL ? json_pack("{s[o]}", "sites", site_json(&control->arena, site)) : NULL;
    }
    json_t *list = json_array();
    for (uint32_t i = 0; i < site_count(sites); i++)
        json_array_append_new(list, site_json(&control->arena, site_at(sites, i)));
    return json_pack("{so}", "sites", list);
}

static uint64_t prominence_of(const struct arena *arena, const struct site *site) {
    uint64_t prominence = account_total(arena, site->namespace_id).bytes_sent;
    RELATIVE_EACH(origin, &site->origins, const struct site_origin)
        prominence |= (uint64_t)is_sick(health_find(arena, origin->id)) << 63;
    return prominence;
}

json_t *leading_sites_json(const struct control *control, size_t most) {
    const struct sites *sites = &control->settings.sites;
    struct {
        const struct site *site;
        uint64_t prominence;
    } leading[LEADING_MAX + 1];
    size_t count = 0;
    for (uint32_t i = 0; i < site_count(sites); i++) {
        uint64_t prominence = prominence_of(&control->arena, site_at(sites, i));
        size_t at = count;
        for (; at > 0 && leading[at - 1].prominence < prominence; at--)
            leading[at] = leading[at - 1];
        leading[at].site = site_at(sites, i);
        leading[at].prominence = prominence;
        count = min_of(count + 1, min_of(most, LEADING_MAX));
    }
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, site_json(&control->arena, leading[i].site));
    return list;
}
