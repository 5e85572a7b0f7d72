#include "load/caller.h"

#include "load/generator.h"

static void become(struct caller *caller, enum caller_state state) {
    struct generator *generator = caller->generator;
    caller->state = state;
    caller->busy_since = generator->stack.loop.now;
    list_move_to_end(state == CALLER_IDLE ? &generator->idle : &generator->busy, &caller->link);
}

static void hang_up(struct caller *caller, void (*end)(struct transport transport)) {
    if (transport_exists(caller->transport))
        end(caller->transport);
    caller->transport = (struct transport){0};
}

static void break_off(struct caller *caller, enum fault fault) {
    struct generator *generator = caller->generator;
    generator->faults[caller->opened ? fault : FAULT_connect]++;
    generator->tally.sent -= !caller->opened && caller->state != CALLER_OPENING;
    hang_up(caller, transport_abort);
    head_reset(&caller->split, &generator->head_buffers, HEAD_RESPONSE);
    become(caller, CALLER_IDLE);
}

static bool dial(struct caller *caller) {
    struct generator *generator = caller->generator;
    const struct plan *plan = generator->plan;
    enum tcp_error error;
    struct tcp_conn *conn =
        tcp_connect(&generator->stack.tcp, &plan->server, &caller->task, &error);
    caller->opened = false;
    caller->transport = (struct transport){conn};
    if (conn == NULL) {
        generator->connect_error = (enum transport_error)error;
        break_off(caller, FAULT_connect);
    } else if (plan->handshakes != NULL) {
        handshake_as_client(&generator->handshakes, conn, &plan->order,
                            generator->stack.loop.now + plan->timeout);
    }
    return conn != NULL;
}

void caller_open(struct caller *caller) {
    become(caller, CALLER_OPENING);
    dial(caller);
}

static void put_object_path(struct builder *out, const struct plan *plan, uint64_t object) {
    if (plan->trace != NULL) {
        put(out, catalogue_text(&plan->trace->paths, (uint32_t)object));
        return;
    }
    put(out, plan->before);
    if (plan->numbered)
        put_number(out, object);
    put(out, plan->after);
}

static void put_request(struct builder *out, struct caller *caller) {
    const struct plan *plan = caller->generator->plan;
    put(out, plan->opening);
    put_object_path(out, plan, caller->object);
    size_t path_end = out->len;
    put(out, plan->closing);
    if (plan->host_count != 0) {
        put_number(out, caller->object % plan->host_count);
        put(out, plan->last);
    }
    if (plan->content == CONTENT_PATTERN && !out->overflowed)
        caller->pattern_start =
            path_hash(text_between(out->data + plan->opening.len, out->data + path_end));
}

void caller_ask(struct caller *caller, uint64_t object, tick_t due_at) {
    struct generator *generator = caller->generator;
    caller->object = object;
    caller->due_at = due_at;
    generator->tally.sent++;
    become(caller, CALLER_AWAITING_HEAD);
    if (!transport_exists(caller->transport) && !dial(caller))
        return;
    struct builder out = transport_reserve(caller->transport);
    put_request(&out, caller);
    if (unlikely(out.overflowed)) {
        transport_commit(caller->transport, &out);
        out = BUILDER_ON(generator->request_room);
        put_request(&out, caller);
    }
    if (!(out.data == generator->request_room ? transport_write(caller->transport, built(&out))
                                              : transport_commit(caller->transport, &out)))
        break_off(caller, FAULT_cut);
}

static void take_samples(struct caller *caller, struct text bytes) {
    const struct plan *plan = caller->generator->plan;
    if (plan->content == CONTENT_STABLE)
        sample_digest(&caller->sample, bytes, plan->sample_stride);
    else if (plan->content == CONTENT_PATTERN)
        sample_compare(
            &caller->sample, bytes, plan->sample_stride,
            pattern_at(plan->pattern, caller->pattern_start, caller->sample.length, bytes.len)
                .data);
    caller->sample.length += bytes.len;
}

static enum fault compare_with_first(uint64_t *first_seen, const struct sample *sample) {
    uint64_t mark = sample->length << 32 | (uint32_t)scatter(sample->digest) | 1;
    uint64_t first = load_relaxed(first_seen);
    if (first == 0)
        store_relaxed(first_seen, mark);
    if (first == 0 || first == mark)
        return NO_FAULT;
    return first >> 32 != mark >> 32 ? FAULT_length : FAULT_content;
}

static enum fault judge(const struct caller *caller) {
    const struct plan *plan = caller->generator->plan;
    if (!caller->succeeded)
        return FAULT_status;
    if (plan->first_seen != NULL)
        return compare_with_first(&plan->first_seen[caller->object], &caller->sample);
    if (plan->content != CONTENT_PATTERN)
        return NO_FAULT;
    uint64_t size = plan->trace != NULL ? plan->trace->sizes[caller->object] : plan->body_size;
    if (caller->sample.length != size)
        return FAULT_length;
    return caller->sample.digest != 0 ? FAULT_content : NO_FAULT;
}

static void finish(struct caller *caller) {
    struct generator *generator = caller->generator;
    struct tally *tally = &generator->tally;
    enum fault fault = transport_unread(caller->transport) > 0 ? FAULT_malformed : judge(caller);
    if (fault != NO_FAULT)
        generator->faults[fault]++;
    store_relaxed(&tally->responses, tally->responses + 1);
    tally->bytes += caller->head_len + caller->sample.length;
    tally->elapsed = generator->stack.loop.now - generator->began_at;
    histogram_add(&tally->latency, generator->stack.loop.now - caller->due_at);
    if (!caller->reusable || fault == FAULT_malformed || transport_drained(caller->transport))
        hang_up(caller, transport_close);
    become(caller, CALLER_IDLE);
}

static void read_body(struct caller *caller) {
    struct text bytes;
    enum inflow inflow;
    while ((inflow = body_peek(&caller->body, caller->transport, &bytes)) == INFLOW_BYTES) {
        take_samples(caller, bytes);
        body_consume(&caller->body, caller->transport, bytes.len);
    }
    if (inflow == INFLOW_END)
        finish(caller);
    else if (inflow != INFLOW_WAIT)
        break_off(caller, inflow == INFLOW_CUT ? FAULT_cut : FAULT_malformed);
}

static void read_head(struct caller *caller) {
    struct generator *generator = caller->generator;
    struct head head;
    enum parse result;
    while ((result = head_peek(&head, &caller->split, &generator->head_buffers,
                               caller->transport)) == PARSE_DONE) {
        head_pass(&head, &caller->split, &generator->head_buffers, caller->transport);
        if (head.status < 200)
            continue;
        caller->state = CALLER_IN_BODY;
        caller->head_len = head.len;
        caller->body = response_body(&head, METHOD_GET);
        caller->succeeded = head.status < 300;
        caller->reusable = head.keep_alive && generator->plan->keep_alive;
        caller->sample = (struct sample){0};
        return;
    }
    if (result == PARSE_REFUSED || transport_drained(caller->transport))
        break_off(caller, result == PARSE_REFUSED ? FAULT_malformed : FAULT_cut);
}

static void run(struct task *task) {
    struct caller *caller = CONTAINER_OF(task, struct caller, task);
    struct generator *generator = caller->generator;
    struct transport transport = caller->transport;
    if (!transport_exists(transport))
        return;
    if (!caller->opened && transport_is_open(transport)) {
        caller->opened = true;
        generator->tally.connections++;
    } else if (!caller->opened && transport_error(transport) != TRANSPORT_OK) {
        generator->connect_error = transport_error(transport);
        break_off(caller, FAULT_connect);
    }
    if (!caller->opened)
        return;
    if (caller->state == CALLER_OPENING)
        become(caller, CALLER_IDLE);
    if (caller->state == CALLER_IDLE &&
        (transport_unread(transport) > 0 || transport_drained(transport)))
        hang_up(caller, transport_close);
    if (caller->state == CALLER_AWAITING_HEAD)
        read_head(caller);
    if (caller->state == CALLER_IN_BODY)
        read_body(caller);
}

void caller_give_up(struct caller *caller) {
    struct generator *generator = caller->generator;
    if (caller->state != CALLER_OPENING) /* leaving it out would flatter the percentiles */
        histogram_add(&generator->tally.latency, generator->stack.loop.now - caller->due_at);
    if (!caller->opened)
        generator->connect_error = TRANSPORT_TIMED_OUT;
    break_off(caller, FAULT_timeout);
}

void caller_init(struct caller *caller, struct generator *generator) {
    *caller = (struct caller){.task.run = run, .generator = generator};
    kept_head_start(&caller->split, HEAD_RESPONSE);
}
