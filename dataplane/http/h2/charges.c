/* What streams are charged for: the bytes that wait in them, and their place once the service has
 * let go. Most are gone within a turn, so they are counted only now and then. */
#include "dataplane/http/h2/session.h"

#define RECOUNT_EVERY (10 * MILLISECOND)

static struct h2_stream *stream_of(const struct charge *charge) {
    return CONTAINER_OF(charge, struct h2_stream, charge);
}

static struct idleness idleness(const struct charge *charge, enum resource_id resource) {
    const struct h2_stream *stream = stream_of(charge);
    const struct h2_session *h2 = stream->session;
    tick_t lasted = h2_now(h2) - max_of(h2_moved_at(stream), stream->read_at);
    return (struct idleness){.lasted = lasted,
                             .is_stalled =
                                 lasted > stall_limit(resource) +
                                              4 * (tick_t)transport_rtt(h2->transport)->smoothed};
}

static void give_way(struct charge *charge, enum resource_id resource) {
    struct h2_stream *stream = stream_of(charge);
    (void)resource;
    stream->is_evicted = true;
    stream->session->recount_at = 0;
    h2_wake(stream->session);
}

void h2_charge_to(struct h2_stream *stream, struct tenant *origin) {
    static const struct charge_ops ops = {idleness, give_way};
    struct h2_session *h2 = stream->session;
    struct payer payer = {{transport_client(h2->transport), origin}};
    if (stream->charge.ops != NULL) {
        charge_set_payer(h2_ledger(h2), &stream->charge, payer);
    } else if (!stream->is_closed) {
        stream->read_at = h2_now(h2);
        charge_open(h2_ledger(h2), &stream->charge, RESOURCE_requests, &ops, payer, 0);
    }
}

static void set_surcharges(struct h2_stream *stream, struct chain_cost cost) {
    struct ledger *ledger = h2_ledger(stream->session);
    surcharge_set(ledger, &stream->buffered, &stream->charge, RESOURCE_buffers, cost.buffers);
    surcharge_set(ledger, &stream->pinned, &stream->charge, RESOURCE_pinned_memory, cost.pinned);
}

void h2_discharge(struct h2_stream *stream) {
    set_surcharges(stream, (struct chain_cost){0});
    charge_close(h2_ledger(stream->session), &stream->charge);
}

static void recount_stream(struct h2_stream *stream) {
    struct chain_cost cost = {.counts_pins = true};
    chain_add_cost(&stream->incoming, &cost);
    chain_add_cost(&stream->outgoing, &cost);
    bool holds_any = cost.buffers > 0 || !stream->is_held;
    if (stream->charge.ops == NULL && !holds_any)
        return;
    if (stream->charge.ops == NULL)
        h2_charge_to(stream, NULL);
    charge_set(h2_ledger(stream->session), &stream->charge, !stream->is_held);
    set_surcharges(stream, cost);
    stream->session->has_charges |= holds_any;
}

tick_t h2_recount(struct h2_session *h2) {
    bool has_unread = h2->receive_window + h2->unreturned_bytes < H2_CONNECTION_WINDOW;
    if (likely(!h2->has_charges && !has_unread && h2->stream_count <= h2->held_count &&
               h2->queued_bytes == 0))
        return 0;
    if (h2_now(h2) < h2->recount_at)
        return h2->recount_at;
    h2->recount_at = h2_now(h2) + RECOUNT_EVERY;
    h2->has_charges = false;
    LIST_EACH(stream, &h2->streams, struct h2_stream, link)
        if (stream->is_evicted)
            h2_reset(h2, stream->id, stream->has_sent_end ? H2_NO_ERROR : H2_ENHANCE_YOUR_CALM);
        else
            recount_stream(stream);
    return 0;
}

void h2_charge_for_table(struct h2_session *h2, uint64_t used_before) {
    struct ledger *ledger = h2_ledger(h2);
    struct charge *parent = transport_charge(h2->transport);
    uint64_t before = round_up(h2->table_bytes, KIB);
    h2->table_bytes += (uint32_t)(h2->server->hpack.used_bytes - used_before);
    uint64_t after = round_up(h2->table_bytes, KIB);
    if (after > before && !fairness_admits(ledger, RESOURCE_header_tables, parent->payer,
                                           ledger_supply(ledger, RESOURCE_header_tables)))
        h2_fail(h2, H2_ENHANCE_YOUR_CALM);
    if (after != before)
        surcharge_set(ledger, &h2->table, parent, RESOURCE_header_tables, after);
}
