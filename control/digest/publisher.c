#include "control/digest/publisher.h"

#include "cache/rules/date.h"

#include <sodium.h>
#include <stdlib.h>

#define BYTES_PER_TICK (2 * MIB)

enum { EXACT, FOR_SQUID, FLAVOUR_COUNT };
static const struct text urls[FLAVOUR_COUNT] = {TEXT_INIT(EXACT_DIGEST_URL),
                                                TEXT_INIT(SQUIDS_DIGEST_URL)};

static struct peering *peering_of(const struct publisher *publisher) {
    return &publisher->reclaimer->store.arena.shared->peering;
}

static void note_change(void *peering, bit_change_t change) {
    peering_note_change(peering, change);
}

static void put_dated(struct builder *out, const char *name, wall_t date) {
    put_format(out, "%s: ", name);
    put_date(out, date);
    put(out, TEXT("\r\n"));
}

static struct object_spec spec_for(const struct publisher *publisher, unsigned flavour,
                                   struct builder *head) {
    put(head, TEXT("HTTP/1.1 200 OK\r\nContent-Type: " DIGEST_TYPE "\r\n"));
    put_dated(head, "Date", publisher->dated);
    put_dated(head, "Last-Modified", publisher->modified);
    put_dated(head, "Expires", publisher->expires);
    if (flavour == EXACT) {
        put(head, TEXT("ETag: \"umbel-"));
        put_digest_version(head, publisher->version);
        put(head, TEXT("\"\r\n"));
    }
    put_format(head, "Content-Length: %zu\r\n", publisher->body_len);
    struct key key = key_of_url(urls[flavour]);
    return (struct object_spec){
        .key = key,
        .url = urls[flavour],
        .variant = TEXT_INIT(""),
        .head = built(head),
        .length = publisher->body_len,
        .freshness = {publisher->dated, (uint32_t)((publisher->expires - publisher->dated) / 1000),
                      0},
        .purge_stamp = store_purge_stamp(&publisher->reclaimer->store, &key),
        .status = 200,
        .partition = NEVER_EVICTED,
    };
}

/* Gives the stored ones new dates. False if they have to be stored anew. */
static bool renew(struct publisher *publisher) {
    struct store_handle *store = &publisher->reclaimer->store;
    for (unsigned flavour = 0; flavour < FLAVOUR_COUNT; flavour++) {
        char room[512];
        struct object_spec spec = spec_for(publisher, flavour, &BUILDER_ON(room));
        struct search search = store_search(store, &spec.key, spec.url);
        const struct object *old = store_next(store, &search);
        pages_lend(&publisher->reclaimer->inventory.pages);
        if (old == NULL || !store_refresh(store, old, &spec))
            return false;
    }
    return true;
}

static void take_copy(struct publisher *publisher) {
    const struct summary *summary = &publisher->summary;
    struct digest digest = {
        .capacity = publisher->capacity,
        .added = (uint32_t)min_of(summary->entries + summary->deletions, INT32_MAX),
        .deleted = (uint32_t)min_of(summary->deletions, INT32_MAX - summary->entries),
        .bits_per_entry = publisher->bits_per_entry,
        .bloom = summary->filter.bloom};
    publisher->body_len = DIGEST_HEADER_BYTES + digest.bloom.bits / 8;
    publisher->body = memory_zeroed(publisher->body_len, 1);
    struct builder out = {.data = publisher->body, .capacity = publisher->body_len};
    put_digest_header(&out, &digest);
    put(&out, (struct text){(const char *)digest.bloom.mask, digest.bloom.bits / 8});
    publisher->version = peering_of(publisher)->own;
    publisher->modified = publisher->dated;
    publisher->flavour = EXACT;
    publisher->reclaimer->store.area->stats.digest_published++;
}

static void drop_copy(struct publisher *publisher) {
    if (publisher->fill.object != NULL)
        fill_end(&publisher->reclaimer->store, &publisher->fill, RECORD_ABANDONED);
    free(publisher->body);
    publisher->body = NULL;
}

static void next_flavour(struct publisher *publisher) {
    struct bloom mask = {(uint8_t *)publisher->body + DIGEST_HEADER_BYTES,
                         (uint32_t)(publisher->body_len - DIGEST_HEADER_BYTES) * 8};
    if (++publisher->flavour == FOR_SQUID)
        put_start_for_squid(&(struct builder){.data = (char *)mask.mask, .capacity = mask.bits / 8},
                            mask);
    else
        drop_copy(publisher);
}

/* False if there is no space for now. */
static bool store_some(struct publisher *publisher) {
    struct store_handle *store = &publisher->reclaimer->store;
    pages_lend(&publisher->reclaimer->inventory.pages);
    if (publisher->fill.object == NULL) {
        char room[512];
        struct object_spec spec = spec_for(publisher, publisher->flavour, &BUILDER_ON(room));
        publisher->stored = 0;
        return fill_begin(store, &publisher->fill, &spec) == FILL_STARTED;
    }
    struct text rest =
        text_after((struct text){publisher->body, publisher->body_len}, publisher->stored);
    size_t taken = fill_append(store, &publisher->fill, text_first(rest, PAGE_BYTES));
    fill_announce(store, &publisher->fill);
    publisher->stored += taken;
    if (taken == rest.len) {
        fill_end(store, &publisher->fill, RECORD_COMPLETE);
        next_flavour(publisher);
    }
    return taken > 0;
}

/* Periods end on whole seconds, so that Expires is exact and Last-Modified never repeats. */
static void publish_if_due(struct publisher *publisher, tick_t period, wall_t wall) {
    struct digest_version own = peering_of(publisher)->own;
    wall_t second = wall / 1000 * 1000, period_ms = (wall_t)(period / MILLISECOND);
    bool new_series = own.series != publisher->version.series;
    bool due = wall >= publisher->expires || publisher->expires - publisher->dated != period_ms ||
               wall < publisher->dated;
    if ((!due && !new_series) || second == publisher->dated)
        return;
    publisher->dated = second;
    publisher->expires = second + period_ms;
    if (new_series || own.changes != publisher->version.changes || !renew(publisher))
        take_copy(publisher);
}

void publisher_stop(struct publisher *publisher) {
    drop_copy(publisher);
    if (publisher->running)
        summary_stop(&publisher->summary);
    publisher->running = false;
}

static void withdraw(struct publisher *publisher) {
    publisher_stop(publisher);
    peering_begin_series(peering_of(publisher), 0);
    for (unsigned flavour = 0; flavour < FLAVOUR_COUNT; flavour++) {
        struct key key = key_of_url(urls[flavour]);
        store_purge(&publisher->reclaimer->store, &key, urls[flavour], ANY_NAMESPACE);
    }
    publisher->has_tidied = true;
}

/* Returns whether that is a change. */
static bool choose_size(struct publisher *publisher, uint64_t entries, uint32_t bits_per_entry) {
    uint32_t capacity = digest_capacity_for(entries, bits_per_entry, publisher->capacity);
    bool changes = capacity != publisher->capacity || bits_per_entry != publisher->bits_per_entry;
    publisher->capacity = capacity;
    publisher->bits_per_entry = bits_per_entry;
    return changes;
}

static struct filter_shape shape_of(const struct publisher *publisher) {
    return (struct filter_shape){digest_bits(publisher->capacity, publisher->bits_per_entry),
                                 DIGEST_HASHES};
}

/* A series begins once the filter is whole, and ends when that is emptied for a new size. */
static void keep_summary(struct publisher *publisher, uint32_t bits_per_entry, tick_t now,
                         wall_t wall) {
    struct summary *summary = &publisher->summary;
    struct peering *peering = peering_of(publisher);
    if (!summary->refilling &&
        choose_size(publisher, summary->filter.hashes / DIGEST_HASHES, bits_per_entry))
        summary_refill(summary, shape_of(publisher));
    bool refilling = summary->refilling;
    if (refilling)
        peering_begin_series(peering, 0);
    summary->filter.on_change = note_change;
    summary->filter.context = peering;
    summary_sweep(summary, now, wall);
    if (refilling && !summary->refilling)
        peering_begin_series(peering, 1 + (uint64_t)randombytes_random());
}

bool publisher_tick(struct publisher *publisher, const struct settings *settings, tick_t now,
                    wall_t wall) {
    struct summary *summary = &publisher->summary;
    const struct summary_rules rules = {digest_period(settings), digest_period(settings),
                                        settings->digest.cold_hashes};
    struct inventory *inventory = &publisher->reclaimer->inventory;
    uint32_t bits_per_entry = (uint32_t)settings->digest.bits_per_entry;
    if (rules.period == 0 && (publisher->running || !publisher->has_tidied))
        withdraw(publisher); /* also one that a kept arena has */
    if (rules.period == 0 || (!publisher->running && publisher->reclaimer->rescan.running))
        return false;
    if (!publisher->running) {
        choose_size(publisher, inventory->objects, bits_per_entry);
        summary_start(summary, inventory, SUMMARY_FOR_DIGEST, rules, shape_of(publisher), wall);
    }
    publisher->running = true;
    summary->rules = rules;
    keep_summary(publisher, bits_per_entry, now, wall);
    if (publisher->body == NULL && !summary->refilling)
        publish_if_due(publisher, rules.period, wall);
    for (unsigned pages = 0;
         publisher->body != NULL && pages < BYTES_PER_TICK / PAGE_BYTES && store_some(publisher);
         pages++)
        continue;
    return summary->refilling || publisher->body != NULL;
}
