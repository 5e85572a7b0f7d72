/* The pages from which umbelctl puts together `connections`. */
#include "cache/base/clock.h"
#include "control/cli/handlers.h"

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
    struct listing *listing = &arena_thread_area(&control->arena, worker)->listing;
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
