#include "dataplane/peers/updates.h"

void put_update_request(struct builder *out, const struct cache_peer *peer) {
    const struct peers *peers = peer->all;
    const struct digest_version *held =
        &peers->store->arena.shared->peering.held[peer - peers->each];
    struct digest_version version = {load_relaxed(&held->series), load_relaxed(&held->changes)};
    if (version.series == 0 || !peers->settings->digest.updates)
        return;
    size_t before = out->len;
    put(out, TEXT("X-Accept-Digest-Update: "));
    put_digest_version(out, version);
    put(out, TEXT("\r\n"));
    peers->tcp->stats->digest_update_bytes += out->len - before;
}

void put_update(struct builder *out, struct peers *peers, const struct fields *request) {
    struct digest_version since;
    struct digest_update update;
    struct fields response;
    uint64_t length;
    if (!peers->settings->digest.updates ||
        !digest_version_parse(field_value(request, FIELD_X_ACCEPT_DIGEST_UPDATE), &since) ||
        !peering_changes_since(&peers->store->arena.shared->peering, since, &update))
        return;
    fields_of_head(&response, built(out));
    if (!text_to_number(field_value(&response, FIELD_CONTENT_LENGTH), &length))
        return;
    struct builder line = builder_after(out);
    line.capacity =
        min_of(line.capacity, min_of(length / BODY_BYTES_PER_UPDATE_BYTE, UPDATE_BYTES_MAX));
    put(&line, TEXT("X-Digest-Update: "));
    size_t sent = put_digest_update(&line, &update, 2);
    put(&line, TEXT("\r\n"));
    if (line.overflowed || (sent == 0 && update.count > 0))
        return;
    out->len += line.len;
    peers->tcp->stats->digest_updates_sent++;
    peers->tcp->stats->digest_update_bytes += line.len;
}

void take_update(const struct cache_peer *peer, const struct fields *response) {
    struct thread_area *area = peer->all->store->area;
    if (!fields_have(response, FIELD_X_DIGEST_UPDATE))
        return;
    struct heard_update *heard = RING_VACANT(&area->peers.heard, area->peers.updates);
    if (heard == NULL ||
        !digest_update_parse(field_value(response, FIELD_X_DIGEST_UPDATE), &heard->update)) {
        area->stats.digest_updates_dropped++;
        return;
    }
    heard->from = peer->settings.address;
    ring_produce(&area->peers.heard);
}
