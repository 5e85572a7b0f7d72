/* The pieces from which umbelctl puts together `connections` and `capture`. */
#include "cache/base/clock.h"
#include "control/cli/handlers.h"

#include <pcap/pcap.h>
#include <sodium.h>
#include <unistd.h>

#define WORKER_ANSWER_LIMIT (200 * MILLISECOND)

static json_t *row_json(const struct connection_row *row, uint64_t worker) {
    return json_pack(
        "{ss ss ss ss sI sI sI sI sI sI sI sI}", "remote", endpoint_name(&row->remote).string,
        "local", endpoint_name(&row->local).string, "peer", row->to_origin ? "origin" : "client",
        "state", row->state, "worker", (json_int_t)worker, "mss", (json_int_t)row->mss, "rtt_us",
        (json_int_t)row->rtt_us, "cwnd", (json_int_t)row->congestion_window, "peer_window",
        (json_int_t)row->peer_window, "send_queue", (json_int_t)row->send_queue, "receive_queue",
        (json_int_t)row->receive_queue, "idle_ms", (json_int_t)row->idle_ms);
}

/* A worker answers between two bursts, so this is far shorter than a tick. */
static bool await_listing(const struct listing *listing) {
    for (tick_t until = clock_ticks() + WORKER_ANSWER_LIMIT;
         load_acquire(&listing->answered) != listing->asked; usleep(20))
        if (clock_ticks() > until)
            return false;
    return true;
}

json_t *handle_connections_from(struct control *control, const struct text arguments[],
                                struct error *error) {
    uint64_t cursor;
    if (!text_to_number(arguments[0], &cursor) ||
        cursor % WORKERS_MAX >= control->arena.worker_count) {
        fail(error, "expected 0, or the last answer's \"next\"");
        return NULL;
    }
    uint32_t worker = cursor % WORKERS_MAX;
    struct listing *listing = &arena_lane(&control->arena, worker)->listing;
    listing->from = cursor / WORKERS_MAX;
    store_release(&listing->asked, listing->asked + 1);
    if (!await_listing(listing)) {
        fail(error, "worker %u is not answering", worker);
        return NULL;
    }
    json_t *rows = json_array();
    for (uint32_t i = 0; i < listing->count; i++)
        json_array_append_new(rows, row_json(&listing->rows[i], worker));
    uint64_t next =
        listing->next != LISTING_END ? listing->next * WORKERS_MAX + worker : worker + 1;
    bool done = listing->next == LISTING_END && next == control->arena.worker_count;
    return json_pack("{so sI}", "connections", rows, "next", done ? -1 : (json_int_t)next);
}

/* libpcap's own check lets a jump go backwards, and so a program run for ever. */
static bool is_safe(const struct capture_order *order) {
    for (uint32_t i = 0; i < order->step_count; i++)
        if (order->steps[i].code == (BPF_JMP | BPF_JA) &&
            order->steps[i].constant >= order->step_count)
            return false;
    return order->step_count == 0 ||
           bpf_validate((const struct bpf_insn *)order->steps, (int)order->step_count);
}

static bool parse_order(const struct text arguments[], struct capture_order *order) {
    size_t len = 0;
    if (!text_to_number(arguments[0], &order->session) ||
        sodium_hex2bin((uint8_t *)order->steps, sizeof order->steps, arguments[1].data,
                       arguments[1].len, NULL, &len, NULL) != 0)
        return false;
    order->step_count = (uint32_t)(len / sizeof *order->steps);
    return is_safe(order);
}

static void give_order(struct capture_exchange *exchange, const struct capture_order *order) {
    uint64_t writing = exchange->generation | 1;
    store_release(&exchange->generation, writing);
    full_fence();
    exchange->order = *order;
    store_release(&exchange->generation, writing + 1);
}

static void take_frames(struct capture_exchange *exchange, uint64_t session, json_t *frames) {
    uint32_t count = ring_count(&exchange->taken);
    for (uint32_t i = 0; i < count; i++) {
        const struct captured *frame = RING_AT(exchange->frames, exchange->taken.consumed + i);
        char hex[2 * CAPTURE_BYTES + 1];
        if (frame->session == session)
            json_array_append_new(
                frames, json_pack("[IIs]", (json_int_t)frame->at, (json_int_t)frame->whole_len,
                                  sodium_bin2hex(hex, sizeof hex, frame->bytes, frame->len)));
    }
    ring_consume(&exchange->taken, count);
}

static json_t *dropped_so_far(const struct arena *arena) {
    const struct stat_row row = {.offset = offsetof(struct stats, capture_dropped)};
    return json_integer((json_int_t)arena_stat(arena, &row));
}

json_t *handle_capture_frames(struct control *control, const struct text arguments[],
                              struct error *error) {
    struct capture_order order = {0};
    tick_t now = clock_ticks();
    if (!parse_order(arguments, &order)) {
        fail(error, "the filter is too long, or is not one that is sure to end");
        return NULL;
    }
    if (now < control->capture_lapses_at && order.session != control->capture_session) {
        fail(error, "another capture is running");
        return NULL;
    }
    control->capture_session = order.session;
    control->capture_lapses_at = order.step_count > 0 ? now + CAPTURE_LEASE : 0;
    json_t *frames = json_array();
    for (uint32_t i = 0; i < control->arena.worker_count; i++) {
        struct capture_exchange *exchange = &arena_lane(&control->arena, i)->capture;
        give_order(exchange, &order);
        take_frames(exchange, order.session, frames);
    }
    return json_pack("{so so}", "frames", frames, "dropped", dropped_so_far(&control->arena));
}
