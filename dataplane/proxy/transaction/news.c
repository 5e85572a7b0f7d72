#include "dataplane/proxy/transaction/news.h"

#include "cache/arena/trust.h"
#include "cache/purge/shared.h"
#include "dataplane/proxy/transaction/respond.h"

#include <inttypes.h>

#define FIRST_LINE_MAX 64
#define PURGE_BYTES_MAX (44 * KIB)
#define INVALIDATION_BYTES_MAX (20 * KIB)

static void note_confirmation(const struct transaction *transaction, uint64_t position) {
    const struct pool_settings *pool = &transaction->proxy->settings->pool;
    struct pool_purges *shared = transaction->proxy->store->arena.pool_purges;
    uint32_t member = member_with_address(pool, &transaction->request->client);
    if (member == MEMBERS_MAX)
        return;
    store_relaxed(&shared->confirmations[member].position,
                  position <= feed_end(FEED(shared->purges)) ? position : 0);
    store_release(&shared->confirmations[member].member, pool->stakes[member].id);
}

static enum step send_purges(struct transaction *transaction, uint64_t purges,
                             uint64_t invalidations) {
    struct pool_purges *shared = transaction->proxy->store->arena.pool_purges;
    uint64_t purges_end = feed_end(FEED(shared->purges)),
             invalidations_end = feed_end(FEED(shared->invalidations));
    char room[FIRST_LINE_MAX + PURGE_BYTES_MAX + INVALIDATION_BYTES_MAX],
        first_room[FIRST_LINE_MAX];
    struct builder lines = {.data = room + FIRST_LINE_MAX, .capacity = PURGE_BYTES_MAX},
                   first = BUILDER_ON(first_room);
    purges = feed_read(FEED(shared->purges), purges, &lines);
    lines.capacity += INVALIDATION_BYTES_MAX;
    invalidations = feed_read(FEED(shared->invalidations), invalidations, &lines);
    put_format(&first, "%" PRIu64 " %" PRIu64 " %s\n", purges, invalidations,
               purges >= purges_end && invalidations >= invalidations_end ? "end" : "more");
    const char *start = memcpy(lines.data - first.len, first.data, first.len);
    return respond_with_text(transaction, 200, (struct text){start, first.len + lines.len});
}

static enum step serve_purges(struct transaction *transaction, struct text asked) {
    struct pool_purges *shared = transaction->proxy->store->arena.pool_purges;
    uint64_t purges, invalidations, confirmed, waits;
    if (!transaction->rights.is_member ||
        transaction->rights.is_proved != uses_node_tls(transaction->request->settings))
        return refuse(transaction, 403,
                      "purges go only to members, and over TLS if we have an identity");
    if (!cut_number(&asked, '/', &purges) || !cut_number(&asked, '/', &invalidations) ||
        !cut_number(&asked, '/', &confirmed) || !cut_number(&asked, '/', &waits))
        return refuse(transaction, 400, "expected four numbers");
    if (feed_end(FEED(shared->purges)) == 0)
        return refuse(transaction, 503, "the control plane has not started");
    if (!transaction->lookup.has_waited)
        note_confirmation(transaction, confirmed);
    transaction->lookup.has_waited = true;
    bool has_news = purges != feed_end(FEED(shared->purges)) ||
                    invalidations != feed_end(FEED(shared->invalidations));
    if (has_news || !waits || transaction->all->service.is_draining ||
        has_waited(transaction, PURGES_AWAITED_FOR))
        return send_purges(transaction, purges, invalidations);
    return look_later(transaction);
}

static enum step serve_revocations(struct transaction *transaction, struct text asked) {
    const struct store_handle *store = transaction->proxy->store;
    struct trust_shared *trust = store->arena.trust;
    struct revocation_inbox *inbox = &trust->inboxes[store->thread_number];
    char room[16 + REVOCATIONS_PER_ANSWER * REVOCATION_BYTES];
    struct builder answer = BUILDER_ON(room);
    uint64_t sum, first, count = load_acquire(&trust->revoked_count);
    if (!cut_number(&asked, '/', &sum) || !cut_number(&asked, '/', &first))
        return refuse(transaction, 400, "expected two numbers");
    if (sum == load_relaxed(&trust->revoked_sum) || load_relaxed(&trust->own_id) == 0)
        return respond_with_text(transaction, 200, TEXT("same\n"));
    /* A child is only a client, but so is every subscriber. */
    while (ring_count(&inbox->ring) <
               COUNT_OF(inbox->each) / (transaction->rights.is_peer ? 1 : 2) &&
           take_hex(&asked, RING_AT(inbox->each, inbox->ring.produced), REVOCATION_BYTES))
        ring_produce(&inbox->ring);
    put(&answer, TEXT("differs\n"));
    for (uint64_t i = first; i < count && i - first < REVOCATIONS_PER_ANSWER; i++)
        put(&answer, BYTES_OF(&trust->revoked[i]));
    return respond_with_text(transaction, 200, built(&answer));
}

enum step on_news(struct transaction *transaction) {
    struct text path = transaction->request->http.url.path;
    transaction->response.is_admitted = transaction->log.is_skipped = true;
    if (text_starts(path, TEXT(PURGES_PATH)))
        return serve_purges(transaction, text_after(path, strlen(PURGES_PATH)));
    if (text_starts(path, TEXT(REVOKED_PATH)))
        return serve_revocations(transaction, text_after(path, strlen(REVOKED_PATH)));
    return refuse(transaction, 404, "this release has no such news");
}
