#include "control/digest/puller.h"

#include "cache/base/clock.h"
#include "cache/rules/date.h"

#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>

#define PULL_GAP_MIN (500 * MILLISECOND)
#define RETRY_FIRST (250 * MILLISECOND)
#define RETRY_MAX (300 * SECOND)
/* The peer needs a moment to store its new digest once the old one has expired. */
#define JITTER_MIN (30 * MILLISECOND)
#define CLOCKS_AGREE_MS 2000
/* For the saved digest to be read before the first pull, and to be written before a stop. */
#define FILE_WAIT SECOND

static uint32_t place_of(const struct pulled *pulled) {
    return (uint32_t)(pulled - pulled->puller->each);
}

static struct stats *stats_of(const struct puller *puller) {
    return &arena_control_area(&puller->digest_area.arena)->stats;
}

static struct saved_path path_of(const struct pulled *pulled) {
    return saved_path(pulled->puller->settings->state_dir, &pulled->address);
}

static struct keeper *keeper_for(const struct pulled *pulled) {
    return &pulled->puller->keepers[place_of(pulled)];
}

/* What workers ask for updates from. */
static struct digest_version *held_version(const struct pulled *pulled) {
    return &pulled->puller->digest_area.arena.shared->peering.held[place_of(pulled)];
}

/* Up to a tenth later, so that the peers of one cache do not all come at once. */
static void pull_after(struct pulled *pulled, tick_t wait) {
    wait += JITTER_MIN + randombytes_uniform((uint32_t)min_of(wait / 10 + 1, UINT32_MAX));
    pulled->pull_at = max_of(clock_ticks() + wait, pulled->pulled_at + PULL_GAP_MIN);
}

static void pull_on_expiry(struct pulled *pulled) {
    tick_t period = digest_period(pulled->puller->settings);
    wall_t left = pulled->provenance.expires - clock_wall();
    pull_after(pulled, left > 0 ? min_of((tick_t)left * MILLISECOND, period)
                                : min_of(SECOND + period / 10, period));
}

/* The same trouble is logged only once running, and the network's troubles count as one. */
static void note_trouble(struct pulled *pulled, const struct error *trouble) {
    tick_t period = digest_period(pulled->puller->settings);
    bool answered = pulled->fetch.status != 0 || pulled->fetch.too_large;
    if (pulled->failures_running == 0 ||
        (answered && strcmp(trouble->message, pulled->trouble.message) != 0))
        log_line("peer %s: %s", endpoint_name(&pulled->address).string, trouble->message);
    pulled->trouble = *trouble;
    pull_after(pulled, min_of(RETRY_FIRST << min_of(pulled->failures_running++, 16),
                              min_of(4 * period, RETRY_MAX)));
}

static void refuse_digest(struct pulled *pulled, struct error *why) {
    stats_of(pulled->puller)->digest_refused++;
    fail(why, "its digest was refused: %s", why->message);
    note_trouble(pulled, why);
}

static void note_success(struct pulled *pulled) {
    if (pulled->failures_running > 0)
        log_line("peer %s: its digest is up to date", endpoint_name(&pulled->address).string);
    pulled->failures_running = 0;
    pulled->trouble.message[0] = '\0';
    pull_on_expiry(pulled);
}

static bool date_in(const struct http_get *fetch, const char *name, wall_t *date) {
    return date_parse(http_get_field(fetch, name), clock_wall(), date);
}

/* By our own clock. The peer's is trusted if it seems to agree, as its dates are then exact. */
static wall_t expiry_of(const struct http_get *fetch, tick_t period) {
    wall_t now = clock_wall(), expires, date;
    uint64_t age = 0;
    if (!date_in(fetch, "Expires", &expires))
        return now + (wall_t)(period / MILLISECOND);
    text_to_number(http_get_field(fetch, "Age"), &age);
    wall_t ahead =
        date_in(fetch, "Date", &date) ? date + (wall_t)min_of(age, INT32_MAX) * 1000 - now : 0;
    return llabs(ahead) < CLOCKS_AGREE_MS ? expires : expires - ahead;
}

static struct provenance provenance_of(const struct http_get *fetch, tick_t period) {
    struct provenance provenance = {.fetched = clock_wall(), .expires = expiry_of(fetch, period)};
    date_in(fetch, "Last-Modified", &provenance.modified);
    struct text tag = http_get_field(fetch, "ETag");
    if (!text_equal(text_cut(&tag, '-'), TEXT("\"umbel")) ||
        !digest_version_parse(text_cut(&tag, '"'), &provenance.version))
        provenance.version = (struct digest_version){0};
    return provenance;
}

static void drop_arrival(struct pulled *pulled) {
    free(pulled->arrival.bytes.data);
    pulled->arrival = (struct arrival){0};
}

static void store_arrival(struct pulled *pulled) {
    struct arrival *arrival = &pulled->arrival;
    struct digest_version *held = held_version(pulled), version = arrival->provenance.version;
    bool outrun =
        version.series != 0 && version.series == held->series && version.changes <= held->changes;
    enum digest_setup digest_setup = outrun
                                         ? DIGEST_STORED
                                         : digest_area_put(&pulled->puller->digest_area,
                                                           place_of(pulled), arrival->digest.bloom);
    if (digest_setup == DIGEST_AREA_BUSY)
        return;
    if (digest_setup == DIGEST_AREA_FULL) {
        struct error why;
        fail(&why, "there is no room for its %zu bytes; raise digest.memory", arrival->bytes.len);
        refuse_digest(pulled, &why);
    } else {
        *held = outrun ? *held : version;
        pulled->provenance = arrival->provenance;
        pulled->digest = arrival->digest;
        if (!arrival->from_file)
            keeper_write(keeper_for(pulled), path_of(pulled), arrival);
        note_success(pulled);
    }
    drop_arrival(pulled);
}

static void take_not_modified(struct pulled *pulled, tick_t period) {
    pulled->provenance.expires = expiry_of(&pulled->fetch, period);
    keeper_renew(keeper_for(pulled), path_of(pulled), &pulled->provenance);
    if (pulled->after_gap) /* updates cannot follow on from this digest, so wait for the next */
        held_version(pulled)->series = 0;
    note_success(pulled);
}

static void on_pulled(struct http_get *fetch) {
    struct pulled *pulled = CONTAINER_OF(fetch, struct pulled, fetch);
    tick_t period = digest_period(pulled->puller->settings);
    struct error why;
    stats_of(pulled->puller)->digest_pulled_bytes += fetch->wire_bytes;
    if (fetch->too_large) {
        fail(&why, "it is larger than digest.max_size");
        refuse_digest(pulled, &why);
    } else if (fetch->status == 304 && pulled->provenance.modified != 0) {
        take_not_modified(pulled, period);
    } else if (fetch->status != 200) {
        if (fetch->status == 0)
            fail(&why, "cannot pull its digest over the kernel's network: %s",
                 fetch->error.message);
        else
            fail(&why, "it answered the request for its digest with %ld%s", fetch->status,
                 fetch->status == 403   ? "; it must permit our kernel's address"
                 : fetch->status == 404 ? "; it keeps none, or none yet"
                                        : "");
        note_trouble(pulled, &why);
    } else if (!digest_parse(built(&fetch->body), &pulled->arrival.digest, &why)) {
        refuse_digest(pulled, &why);
    } else {
        pulled->arrival.provenance = provenance_of(fetch, period);
        pulled->arrival.bytes = fetch->body;
        fetch->body.data = NULL;
        store_arrival(pulled);
    }
    pulled->after_gap = false;
    http_get_release(fetch);
}

static void pull(struct pulled *pulled) {
    char url[128], condition[64] = "";
    snprintf(url, sizeof url, "http://%s" DIGEST_PATH, endpoint_name(&pulled->address).string);
    struct builder out = BUILDER_ON(condition);
    put(&out, TEXT("If-Modified-Since: "));
    put_date(&out, pulled->provenance.modified);
    pulled->fetch.body_max = pulled->puller->settings->digest.max_size;
    pulled->fetch.done = on_pulled;
    pulled->pulled_at = clock_ticks();
    pulled->pulls++;
    stats_of(pulled->puller)->digest_pulls++;
    http_get_start(pulled->puller->fetcher, &pulled->fetch, url,
                   (const char *[]){"Accept: " DIGEST_TYPE,
                                    pulled->provenance.modified != 0 ? condition : NULL, NULL});
}

/* It comes too late if a pull has begun. */
static void take_saved(struct pulled *pulled, const struct arrival *found) {
    if (pulled->pulls == 0)
        pulled->pull_at = 0;
    if (pulled->pulls == 0 && found->bytes.len <= pulled->puller->settings->digest.max_size)
        pulled->arrival = *found;
    else
        free(found->bytes.data);
}

/* Returns whether a digest is wanted in this place, and the place is clear of another peer's. */
static bool follow_settings(struct pulled *pulled) {
    struct puller *puller = pulled->puller;
    uint32_t place = place_of(pulled);
    const struct peer_settings *peer = &puller->settings->peers.each[place];
    bool is_wanted = place < puller->settings->peers.count && peer->lookup == LOOKUP_DIGEST;
    const struct endpoint wanted = is_wanted ? peer->address : (struct endpoint){0};
    struct endpoint *owner = &puller->digest_area.arena.shared->peering.owners[place];
    if (!endpoint_equal(owner, &wanted)) {
        held_version(pulled)->series = 0;
        if (digest_area_mask(&puller->digest_area, place).bits != 0 &&
            digest_area_put(&puller->digest_area, place, (struct bloom){0}) != DIGEST_STORED)
            return false;
        *owner = wanted;
    }
    if (!endpoint_equal(&pulled->address, &wanted)) {
        http_get_release(&pulled->fetch);
        drop_arrival(pulled);
        *pulled = (struct pulled){.puller = puller, .address = wanted};
        keeper_forget(keeper_for(pulled));
        if (is_wanted && keeper_read(keeper_for(pulled), path_of(pulled)))
            pulled->pull_at = clock_ticks() + FILE_WAIT;
    }
    return is_wanted;
}

static void apply_update(struct puller *puller, const struct heard_update *heard) {
    for (struct pulled *pulled = puller->each; pulled < puller->each + PEERS_MAX; pulled++) {
        struct digest_version *held = held_version(pulled), before = *held;
        if (!endpoint_equal(&pulled->address, &heard->from) || before.series == 0)
            continue;
        enum update_result result = digest_update_apply(
            &heard->update, digest_area_mask(&puller->digest_area, place_of(pulled)), held);
        stats_of(puller)->digest_updates_applied += held->changes != before.changes;
        stats_of(puller)->digest_updates_dropped += result == UPDATE_OUT_OF_RANGE;
        pulled->updates += held->changes != before.changes;
        if (result == UPDATE_GAP && !pulled->after_gap && pulled->failures_running == 0) {
            stats_of(puller)->digest_gaps++;
            pulled->after_gap = true;
            pulled->pull_at = min_of(pulled->pull_at, pulled->pulled_at + PULL_GAP_MIN);
        }
    }
}

void puller_init(struct puller *puller, const struct arena *arena, const struct settings *settings,
                 struct http_client *fetcher) {
    digest_area_init(&puller->digest_area, arena);
    puller->fetcher = fetcher;
    puller->settings = settings;
    for (size_t i = 0; i < PEERS_MAX; i++) {
        puller->each[i] = (struct pulled){.puller = puller};
        held_version(&puller->each[i])->series =
            0; /* our predecessor may have died in mid-update */
    }
}

void puller_tick(struct puller *puller) {
    const struct arena *arena = &puller->digest_area.arena;
    tick_t now = clock_ticks(), period = digest_period(puller->settings);
    for (struct pulled *pulled = puller->each; pulled < puller->each + PEERS_MAX; pulled++) {
        struct arrival found;
        if (keeper_tick(keeper_for(pulled), &found))
            take_saved(pulled, &found);
        if (!follow_settings(pulled) || http_get_is_running(&pulled->fetch))
            continue;
        if (pulled->arrival.bytes.data != NULL)
            store_arrival(pulled);
        else if (now >= pulled->pull_at ||
                 pulled->pull_at - now > 5 * period) /* as it has been shortened */
            pull(pulled);
    }
    for (uint32_t i = 0; i < arena->worker_count; i++) {
        struct peer_reports *reports = &arena_thread_area(arena, i)->peers;
        for (uint32_t left = ring_count(&reports->heard); left > 0;
             left--, ring_consume(&reports->heard, 1))
            apply_update(puller, RING_AT(reports->updates, reports->heard.consumed));
    }
}

void puller_stop(struct puller *puller) {
    tick_t until = clock_ticks() + FILE_WAIT;
    for (size_t i = 0; i < PEERS_MAX; i++)
        job_await(&puller->keepers[i].job, excess(until, clock_ticks()));
}
