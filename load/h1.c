/* Callers that speak HTTP/1.1. */
#include "load/generator.h"

static void hang_up(struct caller *caller, void (*end)(struct transport transport)) {
    if (transport_exists(caller->h1.transport))
        end(caller->h1.transport);
    caller->h1.transport = (struct transport){0};
}

static void abandon(struct caller *caller) {
    hang_up(caller, transport_abort);
    head_reset(&caller->h1.split, &caller->generator->head_buffers, HEAD_RESPONSE);
}

static void break_off(struct caller *caller, enum fault fault) {
    abandon(caller);
    caller_fail(caller, fault);
}

static void dial(struct caller *caller) {
    caller->opened = false;
    caller->h1.transport = caller_dial(caller->generator, &caller->h1.task, false);
    if (!transport_exists(caller->h1.transport))
        caller_fail(caller, FAULT_connect);
}

static void put_request(struct builder *out, struct caller *caller) {
    const struct plan *plan = caller->generator->plan;
    put(out, plan->opening);
    caller_put_path(out, caller);
    put(out, plan->closing);
    if (plan->host_count != 0) {
        put_number(out, caller->object % plan->host_count);
        put(out, plan->last);
    }
    if (caller->options != &plan->usual && caller->options->range.end != 0)
        put_range_field(out, caller->options->range);
    put(out, TEXT("\r\n"));
}

static void ask(struct caller *caller) {
    struct generator *generator = caller->generator;
    if (!transport_exists(caller->h1.transport))
        dial(caller);
    struct transport transport = caller->h1.transport;
    if (!transport_exists(transport))
        return;
    struct builder out = transport_reserve(transport);
    put_request(&out, caller);
    if (unlikely(out.overflowed)) {
        transport_commit(transport, &out);
        out = BUILDER_ON(generator->request_room);
        put_request(&out, caller);
    }
    if (!(out.data == generator->request_room ? transport_write(transport, built(&out))
                                              : transport_commit(transport, &out)))
        break_off(caller, FAULT_cut);
}

static void read_body(struct caller *caller) {
    struct transport transport = caller->h1.transport;
    struct text bytes;
    enum inflow inflow;
    while ((inflow = body_peek(&caller->h1.body, transport, &bytes)) == INFLOW_BYTES) {
        caller_take_body(caller, bytes);
        body_consume(&caller->h1.body, transport, bytes.len);
    }
    if (inflow == INFLOW_END) {
        bool has_extra = transport_unread(transport) > 0;
        if (!caller->h1.reusable || has_extra || transport_drained(transport))
            hang_up(caller, transport_close);
        caller_finish(caller, has_extra ? FAULT_malformed : NO_FAULT);
    } else if (inflow != INFLOW_WAIT) {
        break_off(caller, inflow == INFLOW_CUT ? FAULT_cut : FAULT_malformed);
    }
}

static bool has_expected_field(const struct plan *plan, const struct head *head) {
    if (likely(plan->expected_name.len == 0))
        return true;
    FIELD_EACH(field, &head->fields) {
        if (plan_expects(plan, field.name, field.value))
            return true;
    }
    return false;
}

static void read_head(struct caller *caller) {
    struct generator *generator = caller->generator;
    struct transport transport = caller->h1.transport;
    struct head head;
    enum parse result;
    while ((result = head_peek(&head, &caller->h1.split, &generator->head_buffers, transport)) ==
           PARSE_DONE) {
        bool has_field = has_expected_field(generator->plan, &head);
        head_pass(&head, &caller->h1.split, &generator->head_buffers, transport);
        if (head.status < 200)
            continue;
        caller->h1.body = response_body(&head, generator->plan->is_head ? METHOD_HEAD : METHOD_GET);
        caller->h1.reusable =
            head.keep_alive && generator->plan->keep_alive && !caller->options->is_last;
        caller_begin_body(caller, head.status, has_field, head.len);
        return;
    }
    if (result == PARSE_REFUSED || transport_drained(transport))
        break_off(caller, result == PARSE_REFUSED ? FAULT_malformed : FAULT_cut);
}

static void run(struct task *task) {
    struct caller *caller = CONTAINER_OF(task, struct caller, h1.task);
    struct generator *generator = caller->generator;
    struct transport transport = caller->h1.transport;
    if (!transport_exists(transport))
        return;
    if (!caller->opened && transport_is_open(transport)) {
        generator->tally.connections++;
        caller_note_open(caller);
    } else if (!caller->opened && transport_error(transport) != TRANSPORT_OK) {
        generator->connect_error = transport_error(transport);
        break_off(caller, FAULT_connect);
    }
    if (!caller->opened)
        return;
    if (caller->state == CALLER_IDLE &&
        (transport_unread(transport) > 0 || transport_drained(transport)))
        hang_up(caller, transport_close);
    else if (caller->state == CALLER_AWAITING_HEAD)
        read_head(caller);
    if (caller->state == CALLER_IN_BODY && transport_exists(caller->h1.transport))
        read_body(caller);
}

void h1_callers_init(struct caller callers[], uint32_t count) {
    for (uint32_t i = 0; i < count; i++) {
        callers[i].h1.task.run = run;
        kept_head_start(&callers[i].h1.split, HEAD_RESPONSE);
    }
}

const struct protocol h1_protocol = {dial, ask, abandon};
