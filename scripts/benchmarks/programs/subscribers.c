#include "scripts/benchmarks/programs/subscribers.h"

#define WHEEL_STEPS (1U << 18)
#define MSS 1460
#define SEGMENT_BYTES (MSS - TIMESTAMP_OPTION_BYTES)
#define WINDOW_SCALE 7
#define PLANNED_MAX (1U << 23)

struct subscriber {
    seq_t snd_nxt, rcv_nxt, response_end;
    bool owes_ack;
    uint64_t line_free_at; /* nanoseconds */
};

enum planned_kind { PLANNED_SYN, PLANNED_ACK, PLANNED_REQUEST };

struct planned {
    struct link link;
    uint32_t client, ts_echo;
    seq_t ack;
    enum planned_kind kind;
};

static void plan_frame(struct subscribers *all, tick_t due, struct planned frame) {
    uint64_t step = max_of(due / all->plan.step, all->next_step);
    struct planned *kept = pool_take(&all->planned);
    ASSERT(kept != NULL && step - all->next_step < WHEEL_STEPS);
    *kept = frame;
    list_append(&all->wheel[step % WHEEL_STEPS], &kept->link);
}

void subscribers_init(struct subscribers *all, struct lone_worker *lone,
                      const struct subscribers_plan *plan) {
    *all = (struct subscribers){.plan = *plan,
                                .lone = lone,
                                .each = memory_reserve(plan->count * sizeof *all->each),
                                .wheel = memory_reserve(WHEEL_STEPS * sizeof *all->wheel),
                                .next_step = lone->now / plan->step};
    pool_init(&all->planned, sizeof(struct planned), PLANNED_MAX);
    for (size_t i = 0; i < WHEEL_STEPS; i++)
        list_init(&all->wheel[i]);
    for (uint32_t i = 0; i < plan->count; i++)
        plan_frame(all, lone->now + plan->ramp * i / plan->count,
                   (struct planned){.client = i, .kind = PLANNED_SYN});
}

static void take_segment(struct subscribers *all, struct planned frame, uint32_t len) {
    struct subscriber *own = &all->each[frame.client];
    own->line_free_at = max_of(own->line_free_at, all->lone->now * 1000) +
                        len * (1000 * SECOND) / all->plan.line_rate;
    frame.ack = own->rcv_nxt += len;
    frame.kind = own->rcv_nxt == own->response_end ? PLANNED_REQUEST : PLANNED_ACK;
    own->owes_ack = !own->owes_ack && frame.kind == PLANNED_ACK;
    if (!own->owes_ack)
        plan_frame(all, own->line_free_at / 1000 + all->plan.round_trip, frame);
    all->bytes += len;
    all->segments++;
    all->responses += frame.kind == PLANNED_REQUEST;
}

static uint32_t head_bytes(struct text payload) {
    const char *end = memmem(payload.data, payload.len, "\r\n\r\n", 4);
    ASSERT(end != NULL && text_has(payload, "; hit\r\n"));
    return (uint32_t)(end + 4 - payload.data);
}

void subscribers_hear(struct subscribers *all, struct text start, uint32_t len) {
    struct packet packet;
    struct segment heard;
    if (dissect((struct text){start.data, len}, &packet) != FRAME_IP ||
        !segment_parse(&packet, &heard))
        return;
    struct planned frame = {.client = client_of(&packet), .ts_echo = heard.options.ts_value};
    struct subscriber *own = &all->each[frame.client];
    if (heard.flags & TCP_SYN) {
        frame.ack = own->rcv_nxt = own->response_end = heard.seq + 1;
        frame.kind = PLANNED_REQUEST;
        plan_frame(all, all->lone->now + all->plan.round_trip, frame);
    } else if (heard.seq == own->rcv_nxt && heard.data.len > 0) {
        if (own->rcv_nxt == own->response_end)
            own->response_end +=
                all->plan.object_bytes +
                head_bytes(text_after(start, (size_t)(heard.data.data - start.data)));
        for (struct text rest = heard.data; rest.len > 0;)
            take_segment(all, frame,
                         (uint32_t)take_text(&rest, min_of(rest.len, SEGMENT_BYTES)).len);
    }
}

static void send_planned(struct subscribers *all, const struct planned *frame) {
    static char requests[BURST + 1][128]; /* each must last until its frame has left the queue */
    struct subscriber *own = &all->each[frame->client];
    struct segment segment = {.seq = own->snd_nxt,
                              .ack = frame->ack,
                              .flags = frame->kind == PLANNED_SYN ? TCP_SYN : TCP_ACK,
                              .window = UINT16_MAX,
                              .options = {.has_timestamp = true,
                                          .ts_value = (uint32_t)(all->lone->now / MILLISECOND),
                                          .ts_echo = frame->ts_echo}};
    struct builder request = BUILDER_ON(requests[all->draws % COUNT_OF(requests)]);
    if (frame->kind == PLANNED_SYN) {
        segment.options.mss = MSS;
        segment.options.has_scale = segment.options.sack_permitted = true;
        segment.options.scale = WINDOW_SCALE;
    } else if (frame->kind == PLANNED_REQUEST) {
        put_format(&request, LONE_REQUEST,
                   (unsigned)(mix(&fixed_seed, all->draws++, 0) % all->plan.objects));
    }
    own->snd_nxt += (uint32_t)request.len + (frame->kind == PLANNED_SYN);
    client_send(all->lone, frame->client, &segment, built(&request));
}

bool subscribers_speak(struct subscribers *all, unsigned most) {
    while (most > 0 && all->next_step <= all->lone->now / all->plan.step) {
        struct planned *frame =
            LIST_HEAD_ITEM(&all->wheel[all->next_step % WHEEL_STEPS], struct planned, link);
        if (frame == NULL) {
            all->next_step++;
            continue;
        }
        list_remove(&frame->link);
        send_planned(all, frame);
        pool_give(&all->planned, frame);
        most--;
    }
    net_flush(&all->lone->clients);
    return most == 0;
}
