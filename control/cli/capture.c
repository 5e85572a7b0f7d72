/* The pieces from which umbelctl puts together `capture`. */
#include "cache/base/clock.h"
#include "control/cli/handlers.h"

#include <pcap/pcap.h>
#include <sodium.h>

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
        struct capture_exchange *exchange = &arena_thread_area(&control->arena, i)->capture;
        give_order(exchange, &order);
        take_frames(exchange, order.session, frames);
    }
    return json_pack("{so sI}", "frames", frames, "dropped",
                     JSON_STAT(&control->arena, capture_dropped));
}
