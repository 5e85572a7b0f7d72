/* The pages from which umbelctl puts together `connections`. */
#include "cache/base/clock.h"
#include "control/cli/handlers.h"
#include "control/config/keys.h"

#define WORKER_ANSWER_LIMIT (200 * MILLISECOND)

static json_t *row_json(const struct connection_row *row, uint64_t worker) {
    return json_pack(
        "{ss ss ss ss sI sI sI sI sI sI sI sI ss sI sI sI sb}", "remote",
        endpoint_name(&row->remote).string, "local", endpoint_name(&row->local).string, "peer",
        row->to_origin ? "origin" : "client", "state", row->state, "worker", (json_int_t)worker,
        "mss", (json_int_t)row->mss, "rtt_us", (json_int_t)row->rtt_us, "cwnd",
        (json_int_t)row->congestion_window, "peer_window", (json_int_t)row->peer_window,
        "send_queue", (json_int_t)row->send_queue, "receive_queue", (json_int_t)row->receive_queue,
        "idle_ms", (json_int_t)row->idle_ms, "congestion", congestion_names[row->algorithm],
        "delivery_rate", (json_int_t)row->delivery_rate, "pacing_rate",
        (json_int_t)row->pacing_rate, "retransmits", (json_int_t)row->retransmits, "ecn", row->ecn);
}

/* A cursor has the worker's number, and a place in its table. */
static void put_page(json_t *result, const struct arena *arena, uint32_t worker) {
    const struct listing *listing = &arena_thread_area(arena, worker)->listing;
    json_t *rows = json_object_get(result, "connections");
    for (uint32_t i = 0; i < listing->count; i++)
        json_array_append_new(rows, row_json(&listing->rows[i], worker));
    uint64_t next =
        listing->next != LISTING_END ? listing->next * WORKERS_MAX + worker : worker + 1;
    bool done = listing->next == LISTING_END && next == arena->worker_count;
    json_object_set_new(result, "next", json_integer(done ? -1 : (json_int_t)next));
}

/* Until the page has come, "next" is the cursor that was asked for. A worker has one listing, so
 * several clients take turns, and share an answer that is new to them. */
static enum reply_state await_page(struct control *control, struct deferral *deferral,
                                   json_t *result, struct error *error) {
    static tick_t asked_at[WORKERS_MAX];
    uint64_t cursor = (uint64_t)json_integer_value(json_object_get(result, "next"));
    uint32_t worker = cursor % WORKERS_MAX;
    struct listing *listing = &arena_thread_area(&control->arena, worker)->listing;
    tick_t now = control->busy_at = clock_ticks();
    bool is_answered = load_acquire(&listing->answered) == listing->asked;
    if (is_answered && listing->from == cursor / WORKERS_MAX &&
        asked_at[worker] >= deferral->since) {
        put_page(result, &control->arena, worker);
        return REPLY_DONE;
    }
    if (is_answered) {
        listing->from = cursor / WORKERS_MAX;
        asked_at[worker] = now;
        store_release(&listing->asked, listing->asked + 1);
    }
    fail(error, "worker %u is not answering", worker);
    return is_answered || now - deferral->since < WORKER_ANSWER_LIMIT ? REPLY_PENDING
                                                                      : REPLY_FAILED;
}

json_t *handle_connections_from(struct control *control, const struct text arguments[],
                                struct error *error) {
    uint64_t cursor;
    if (!text_to_number(arguments[0], &cursor) ||
        cursor % WORKERS_MAX >= control->arena.worker_count) {
        fail(error, "expected 0, or the last answer's \"next\"");
        return NULL;
    }
    defer_reply((struct deferral){.poll = await_page});
    return json_pack("{s[] sI}", "connections", "next", (json_int_t)cursor);
}
