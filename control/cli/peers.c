/* peers. */
#include "cache/base/clock.h"
#include "control/cli/handlers.h"

struct peer_tally peer_tally_of(const struct arena *arena, uint32_t place,
                                const struct endpoint *address) {
    struct peer_tally sum = {.dead = true};
    for (uint32_t i = 0; i < arena->worker_count; i++) {
        const struct peer_tally *tally = &arena_thread_area(arena, i)->peers.tallies[place];
        if (!endpoint_equal(&tally->address, address))
            continue;
        sum.dead &= tally->dead;
        sum.rtt_us = (uint32_t)min_of(sum.rtt_us - 1, tally->rtt_us - 1) + 1;
#define AS_SUM(name) sum.name += load_relaxed(&tally->name);
        PEER_COUNTERS(AS_SUM)
    }
    return sum;
}

static json_t *digest_json(const struct puller *puller, uint32_t place) {
    const struct pulled *pulled = &puller->each[place];
    struct bloom mask = digest_area_mask(&puller->digest_area, place);
    if (mask.bits == 0 || pulled->provenance.fetched == 0)
        return json_null();
    wall_t now = clock_wall();
    return json_pack("{sI sb sI sI si so sI}", "age_seconds",
                     (json_int_t)excess(now, pulled->provenance.fetched) / 1000, "fresh",
                     now < pulled->provenance.expires, "bytes",
                     (json_int_t)DIGEST_HEADER_BYTES + mask.bits / 8, "entries",
                     (json_int_t)excess(pulled->digest.added, pulled->digest.deleted),
                     "bits_per_entry", pulled->digest.bits_per_entry, "density",
                     json_ratio(bloom_density(mask)), "updates", (json_int_t)pulled->updates);
}

static json_t *peer_json(const struct control *control, uint32_t place) {
    const struct peer_settings *peer = &control->settings.peers.each[place];
    const struct pulled *pulled = &control->puller.each[place];
    struct peer_tally tally = peer_tally_of(&control->arena, place, &peer->address);
    json_t *result =
        json_pack("{ss ss ss ss so so sI so}", "address", endpoint_name(&peer->address).string,
                  "type", peer_type_names[peer->type], "lookup", lookup_names[peer->lookup],
                  "state", tally.dead ? "dead" : "alive", "rtt_us",
                  tally.rtt_us != 0 ? json_integer(tally.rtt_us) : json_null(), "digest",
                  digest_json(&control->puller, place), "digest_pulls", (json_int_t)pulled->pulls,
                  "digest_error", json_trouble(&pulled->trouble));
#define AS_MEMBER(name) json_object_set_new(result, #name, json_integer((json_int_t)tally.name));
    PEER_COUNTERS(AS_MEMBER)
    return result;
}

static json_t *own_digest_json(const struct publisher *publisher) {
    const struct summary *summary = &publisher->summary;
    if (!publisher->running)
        return json_null();
    return json_pack("{sI sI sI so}", "entries", (json_int_t)summary->entries, "capacity",
                     (json_int_t)publisher->capacity, "bytes",
                     (json_int_t)DIGEST_HEADER_BYTES + summary->filter.bloom.bits / 8, "density",
                     json_ratio(bloom_density(summary->filter.bloom)));
}

json_t *handle_peers(struct control *control, const struct text arguments[], struct error *error) {
    (void)arguments, (void)error;
    puller_tick(&control->puller); /* so that it has followed a reload */
    json_t *peers = json_array();
    for (uint32_t i = 0; i < control->settings.peers.count; i++)
        json_array_append_new(peers, peer_json(control, i));
    return json_pack("{so so}", "peers", peers, "own_digest", own_digest_json(&control->publisher));
}
