#include "control/multicast/station.h"

#include "cache/base/clock.h"

#include <stdarg.h>
#include <stdio.h>

#define REVIEW_EVERY (250 * MILLISECOND)
#define BEACON_GAP_MIN (100 * MILLISECOND)
#define CHECKS_PER_SECOND 4000
/* However busy clients keep the link, this much of the rate is left. */
#define LEAST_SHARE 64

void station_note_trouble(struct station *station, const char *format, ...) {
    struct error trouble;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(trouble.message, sizeof trouble.message, format, arguments);
    va_end(arguments);
    bool is_news = strcmp(trouble.message, station->trouble.message) != 0;
    if (is_news && station->now - station->trouble_at < SECOND)
        return; /* two that take turns would flood the log */
    if (is_news)
        log_line("multicast: %s", trouble.message);
    station->trouble = trouble;
    station->trouble_at = station->now;
}

void station_announce(struct station *station, enum announcement_type type, struct text body) {
    char room[ANNOUNCEMENT_BYTES_MAX];
    struct builder out = BUILDER_ON(room);
    struct announcement header = {MULTICAST_VERSION, type,
                                  (uint8_t)station->settings->multicast.ttl};
    put(&out, BYTES_OF(&header));
    put(&out, body);
    put_endorsement(&out, &station->notary, TO_ANNOUNCE, station->wall);
    ASSERT(!out.overflowed);
    station->transport->announce(station->transport, built(&out));
}

void station_beacon_soon(struct station *station) {
    station->beacon_at = min_of(station->beacon_at, station->beaconed_at + BEACON_GAP_MIN);
}

struct endpoint own_endpoint(const struct settings *settings) {
    return endpoint_for_members(settings, &settings->routing.address);
}

static void send_beacon(struct station *station) {
    const struct settings *settings = station->settings;
    const struct board *board = station->keeper->view.arena.board;
    struct endpoint own = own_endpoint(settings);
    char room[ANNOUNCED_MAX];
    struct builder out = BUILDER_ON(room);
    struct beacon beacon = {.height = height_of(settings),
                            .is_serving =
                                load_acquire(&board->dataplane.ready) &&
                                board->ports[port_with(settings, &own.address)->carrier].up,
                            .is_filter = settings->multicast.filter,
                            .http = to_wire(&own),
                            .parent = station->chain.parent};
    put(&out, BYTES_OF(&beacon));
    put_tuned_ids(&out, &station->filter);
    station_announce(station, SAYS_BEACON, built(&out));
    pump_announce(station);
    station->beaconed_at = station->now;
    station->beacon_at = station->now + (beacon.is_serving ? BEACON_EVERY : BEACON_EVERY / 4);
}

static const struct certificate *check(struct station *station, struct text *bytes) {
    struct stats *stats = station_stats(station);
    const struct certificate *sender = NULL;
    enum finding finding =
        bytes->len > sizeof(struct endorsement) && bytes->data[0] == MULTICAST_VERSION &&
                rate_allows(&station->checks, station->now)
            ? notary_check(&station->notary, TO_ANNOUNCE, bytes, &sender, station->wall)
            : FOUND_MALFORMED;
    stats->multicast_malformed += finding == FOUND_MALFORMED;
    stats->multicast_unsigned += is_found_unsigned(finding);
    stats->multicast_replayed += is_found_replayed(finding);
    if (finding == FOUND_UNTIMELY)
        station_note_trouble(
            station, "an announcement is over a minute early or late; check the nodes' clocks");
    if (finding == FOUND_STRANGER)
        station_note_trouble(
            station, "a node with another operator's identity uses our announcement channel");
    return sender;
}

void station_hear(struct station *station, struct text bytes, uint8_t ttl) {
    const struct certificate *sender = check(station, &bytes);
    struct announcement header;
    if (sender == NULL || key_id(&sender->key) == station_id(station))
        return;
    const struct colleague *colleague = colleague_with_id(station, key_id(&sender->key));
    bool is_sound = take_bytes(&bytes, &header, sizeof header);
    if (is_sound && header.type == SAYS_BEACON)
        is_sound =
            colleagues_hear_beacon(station, sender, bytes, (unsigned)excess(header.ttl, ttl));
    else if (is_sound && header.type == SAYS_CHANNELS && colleague != NULL)
        is_sound = filter_hear_channels(station, colleague, bytes);
    else if (is_sound && (header.type == SAYS_MOVE || header.type == SAYS_MOVED) &&
             colleague != NULL)
        is_sound = mobility_hear(station, colleague, header.type, bytes);
    station_stats(station)->multicast_malformed += !is_sound;
}

/* Pushes and cut-throughs have what clients leave of the link, and halve it if there are both. */
static void review_allowance(struct station *station) {
    const struct multicast_settings *settings = &station->settings->multicast;
    const struct arena *arena = &station->keeper->view.arena;
    uint64_t bytes = ARENA_STAT(arena, tx_bytes);
    uint64_t for_clients = (uint64_t)((double)(bytes - station->client_bytes) * SECOND /
                                      (double)(station->now - station->reviewed_at));
    station->client_bytes = bytes;
    station->allowance =
        clamp(excess(settings->link, for_clients), settings->rate / LEAST_SHARE, settings->rate);
    uint64_t each = station->allowance / (settings->pump && station->chain.root.port != 0 ? 2 : 1);
    station->transport->pace(station->transport, each, station->now);
    store_relaxed(&arena->board->cut_through_rate, each / arena->worker_count);
}

static void read_demands(struct station *station) {
    const struct arena *arena = &station->keeper->view.arena;
    for (uint32_t i = 0; i < arena->worker_count; i++) {
        struct demands *demands = &arena_lane(arena, i)->demands;
        for (uint32_t left = ring_count(&demands->ring); left > 0; left--) {
            const struct demand *demand = RING_AT(demands->each, demands->ring.consumed);
            if (station->settings->multicast.pump)
                pump_note_demand(station, demand);
            if (station->settings->multicast.filter)
                filter_note_demand(station, demand);
            ring_consume(&demands->ring, 1);
        }
    }
}

void station_wake(struct station *station) {
    station->now = clock_ticks();
    station->wall = clock_wall();
}

bool station_tick(struct station *station, tick_t now, wall_t wall) {
    station->now = now;
    station->wall = wall;
    if (station->transport == NULL)
        return false;
    read_demands(station);
    if (now >= station->reviewed_at + REVIEW_EVERY) {
        colleagues_forget_silent(station);
        review_allowance(station);
        pump_review(station);
        filter_review(station);
        chain_review(station);
        mobility_review(station);
        station->reviewed_at = now;
    }
    if (now >= station->beacon_at)
        send_beacon(station);
    bool sent = pump_send_some(station), stored = filter_store_some(station);
    return sent || stored;
}

void station_start(struct station *station, struct transport *transport) {
    station->transport = transport;
    station->notary.credentials = &station->credentials;
    station->checks.per_second = CHECKS_PER_SECOND;
    station->started_at = station->beacon_at = station->reviewed_at = station->now;
    station->client_bytes = ARENA_STAT(&station->keeper->view.arena, tx_bytes);
    station->allowance = station->settings->multicast.rate;
    pump_start(station);
    filter_start(station);
    mobility_start(&station->mobility);
}

void station_stop(struct station *station) {
    if (station->transport == NULL)
        return;
    pump_stop(station);
    filter_stop(station);
    mobility_stop(&station->mobility);
    station->transport->destroy(station->transport);
    station->transport = NULL;
    station->colleague_count = 0;
    station->chain = (struct chain_of_parents){0};
}
