#include "control/overlay/overlay.h"

#include "control/overlay/checks.h"
#include "control/overlay/download.h"
#include "control/overlay/group_lookup.h"
#include "control/overlay/groups.h"
#include "control/overlay/holder_requests.h"
#include "control/overlay/holders.h"
#include "control/overlay/invalidation.h"
#include "control/overlay/manifest_fetch.h"
#include "control/overlay/messages.h"
#include "control/overlay/publishing.h"
#include "control/overlay/queries.h"

#include <stdlib.h>

/* Checking one signature takes 0.1 ms. */
#define EVENTS_PER_TICK 64
#define HEARTBEAT_EVERY (3 * SECOND)
#define HEARTBEAT_WHILE_ALONE_EVERY (500 * MILLISECOND)
#define ALONE_AFTER (10 * SECOND)
/* After this long with no answer we may have missed invalidations, so we read the topic again. */
#define CUT_OFF_AFTER (HEARTBEAT_EVERY + 1500 * MILLISECOND)
#define CATCH_UP_EVERY (DHT_VALUE_LASTS_MS * MILLISECOND / 2)
#define BOOTSTRAP_WHILE_ALONE_EVERY (2 * SECOND)
/* Bootstrapping again also reunites an overlay that has split. */
#define BOOTSTRAP_EVERY (60 * SECOND)
#define OPERATIONS_BEFORE_RENEWAL 65536
#define NOTICES_PER_SECOND 20
#define PAGES_KEPT_FREE 64

struct overlay *overlay_create(struct reclaimer *reclaimer, const struct settings *settings,
                               uint64_t seed) {
    struct overlay *overlay = memory_zeroed(1, sizeof *overlay);
    overlay->reclaimer = reclaimer;
    overlay->shared = reclaimer->store.arena.overlay;
    overlay->settings = settings;
    overlay->notary.credentials = &overlay->credentials;
    overlay->random.state = seed;
    overlay->notice_rate.per_second = NOTICES_PER_SECOND;
    list_init(&overlay->queries.waiting);
    holder_requests_init(overlay);
    group_lookups_init(&overlay->lookups);
    downloads_init(&overlay->downloads);
    groups_init(overlay);
    overlay->checks.seed = random_next(&overlay->random);
    store_release(&overlay->shared->is_open, false);
    store_release(&overlay->shared->session, overlay->shared->session + 1);
    return overlay;
}

void overlay_destroy(struct overlay *overlay) {
    overlay_stop(overlay);
    groups_destroy(overlay);
    invalidations_destroy(&overlay->invalidations);
    credentials_release(&overlay->credentials);
    free(overlay);
}

struct dht_setup overlay_dht_setup(const struct identity *identity,
                                   const struct overlay_settings *settings) {
    const struct public_key *authority = &identity->authority;
    struct group_name network = name_in(authority, settings->name, 0, TEXT("network"));
    return (struct dht_setup){
        .port = (uint16_t)settings->port,
        .network = (uint32_t)group_name_hash(&network) | 1, /* 0 is OpenDHT's public network */
        .node = name_in(authority, settings->name, 0, BYTES_OF(&identity->certificate.key)),
        .topic = name_in(authority, settings->name, 0, TEXT("invalidations")),
        .operations_before_renewal = OPERATIONS_BEFORE_RENEWAL,
    };
}

void overlay_start(struct overlay *overlay, struct dht *dht) {
    struct dht_setup setup =
        overlay_dht_setup(&overlay->credentials.identity, &overlay->settings->overlay);
    overlay->dht = dht;
    overlay->topic = setup.topic;
    overlay->own_name = setup.node;
    overlay->heartbeat_at = overlay->bootstrap_at = overlay->groups.sweep.at = 0;
}

void overlay_stop(struct overlay *overlay) {
    if (overlay->dht == NULL)
        return;
    overlay->is_joined = false;
    store_release(&overlay->shared->is_open, false);
    queries_clear(overlay);
    downloads_clear(overlay);
    checks_clear(overlay);
    groups_clear(overlay);
    group_lookups_clear(overlay);
    holder_requests_end(overlay, &overlay->requests.probes);
    overlay->dht->destroy(overlay->dht);
    overlay->dht = NULL;
}

static void set_joined(struct overlay *overlay, bool is_joined) {
    if (is_joined == overlay->is_joined)
        return;
    overlay->is_joined = is_joined;
    overlay->joined_at = overlay->now;
    log_line(is_joined ? "overlay: joined" : "overlay: no member answers, so misses go past it");
    if (is_joined)
        publishing_renew_all(overlay);
    else
        overlay->bootstrap_at = 0;
}

static void take_event(struct overlay *overlay, const struct dht_event *event) {
    bool is_of_topic = group_name_equal(&event->name, &overlay->topic);
    if (event->kind == DHT_GET_ENDED && event->succeeded) {
        if (overlay->now - overlay->answered_at > CUT_OFF_AFTER)
            overlay->catch_up_at = overlay->now;
        overlay->answered_at = overlay->now;
    }
    if (event->kind == DHT_GET_ENDED && is_of_topic && !event->succeeded)
        overlay->catch_up_at = overlay->now + HEARTBEAT_EVERY;
    if (event->kind == DHT_GET_ENDED &&
        (event->succeeded || group_name_equal(&event->name, &overlay->own_name)))
        set_joined(overlay, event->succeeded);
    if (event->kind == DHT_RESTARTED) {
        set_joined(overlay, false);
        overlay->bootstrap_at = overlay->heartbeat_at = overlay->catch_up_at = 0;
        return;
    }
    if (event->kind == DHT_PING_ENDED)
        overlay->heartbeat_at = event->succeeded && !overlay->is_joined ? 0 : overlay->heartbeat_at;
    else if (event->kind == DHT_PUT_ENDED && !is_of_topic)
        publishing_hear(overlay, event);
    else if (is_of_topic)
        invalidations_hear(overlay, event);
    else
        group_lookups_hear(overlay, event);
}

/* The heartbeat is a lookup of our own name. It shows whether anybody answers, and keeps the DHT's
 * routing table fresh. */
static void keep_in_touch(struct overlay *overlay) {
    const struct server_list *bootstrap = &overlay->settings->overlay.bootstrap;
    if (overlay->now - overlay->answered_at > ALONE_AFTER)
        set_joined(overlay, false);
    if (overlay->now >= overlay->bootstrap_at) {
        for (uint32_t i = 0; i < bootstrap->count; i++)
            overlay->dht->ping(overlay->dht, &bootstrap->each[i]);
        overlay->bootstrap_at =
            overlay->now + (overlay->is_joined ? BOOTSTRAP_EVERY : BOOTSTRAP_WHILE_ALONE_EVERY);
    }
    if (overlay->now >= overlay->heartbeat_at) {
        overlay->dht->get(overlay->dht, &overlay->own_name);
        overlay->heartbeat_at =
            overlay->now + (overlay->is_joined ? HEARTBEAT_EVERY : HEARTBEAT_WHILE_ALONE_EVERY);
    }
    if (overlay->is_joined && overlay->now >= overlay->catch_up_at &&
        overlay->dht->get(overlay->dht, &overlay->topic))
        overlay->catch_up_at = overlay->now + CATCH_UP_EVERY;
    if (overlay->now - overlay->measured_at >= SECOND) {
        store_relaxed(&overlay->shared->nearest_rtt, nearest_rtt(overlay));
        overlay->measured_at = overlay->now;
    }
}

static bool take_part(struct overlay *overlay) {
    struct dht_event event;
    unsigned count = 0;
    overlay->lookup_rate.per_second = overlay->settings->overlay.lookups_per_second;
    overlay->join_rate.per_second = overlay->settings->overlay.joins_per_second;
    for (; count < EVENTS_PER_TICK && overlay->dht->next(overlay->dht, &event, overlay->now);
         count++)
        take_event(overlay, &event);
    keep_in_touch(overlay);
    tell_revocations(overlay);
    holder_requests_tick(overlay);
    manifest_fetch_tick(overlay);
    group_lookups_expire(overlay);
    downloads_tick(overlay);
    checks_tick(overlay);
    bool is_reviewing = overlay->is_joined && publishing_tick(overlay);
    return is_reviewing || count == EVENTS_PER_TICK || overlay->requests.count > 0 ||
           !list_empty(&overlay->lookups.at_work);
}

bool overlay_tick(struct overlay *overlay, tick_t now, wall_t wall) {
    struct overlay_shared *shared = overlay->shared;
    overlay->now = now;
    overlay->wall = wall;
    overlay->hashed_bytes = 0;
    overlay->wants_pages = false;
    bool busy = overlay->dht != NULL && take_part(overlay);
    busy |= invalidations_tick(overlay);
    queries_tick(overlay);
    groups_gather(overlay);
    uint64_t spare =
        clamp(overlay->reclaimer->store.arena.page_count / 16, SLICE_PAGES + 4, PAGES_KEPT_FREE);
    overlay->reclaimer->inventory.pages.for_overlay =
        overlay->wants_pages || overlay->downloads.count > 0 ? (uint32_t)spare : 0;
    overlay_stats(overlay)->overlay_groups = overlay->groups.member_count;
    if (shared->is_open != overlay->is_joined)
        store_release(&shared->is_open, overlay->is_joined);
    store_relaxed(&shared->pulse, shared->pulse + 1);
    overlay->ticked_at = now;
    return busy || overlay->queries.count > 0;
}
