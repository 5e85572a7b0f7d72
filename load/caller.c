#include "load/caller.h"

#include "load/generator.h"

static void become(struct caller *caller, enum caller_state state) {
    struct generator *generator = caller->generator;
    caller->state = state;
    caller->busy_since = generator->stack.loop.now;
    list_move_to_end(state == CALLER_IDLE ? &generator->idle : &generator->busy, &caller->link);
}

static void hang_up(struct caller *caller, void (*end)(struct tcp_conn *conn)) {
    if (caller->conn != NULL)
        end(caller->conn);
    caller->conn = NULL;
}

static void break_off(struct caller *caller, enum fault fault) {
    struct generator *generator = caller->generator;
    generator->faults[caller->opened ? fault : FAULT_connect]++;
    generator->tally.sent -= !caller->opened && caller->state != CALLER_OPENING;
    hang_up(caller, tcp_abort);
    head_reset(&caller->split, &generator->head_buffers, HEAD_RESPONSE);
    become(caller, CALLER_IDLE);
}

static bool dial(struct caller *caller) {
    struct generator *generator = caller->generator;
    caller->opened = false;
    caller->conn = tcp_connect(&generator->stack.tcp, &generator->plan->server, &caller->task,
                               &generator->connect_error);
    if (caller->conn == NULL)
        break_off(caller, FAULT_connect);
    return caller->conn != NULL;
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
    if (caller->conn == NULL && !dial(caller))
        return;
    struct builder out = chain_reserve(&generator->stack.buffers);
    put_request(&out, caller);
    if (unlikely(out.overflowed)) {
        chain_commit(&generator->stack.buffers, &caller->conn->outgoing, &out);
        out = BUILDER_ON(generator->request_room);
        put_request(&out, caller);
    }
    if (!(out.data == generator->request_room ? tcp_write(caller->conn, built(&out))
                                              : tcp_write_reserved(caller->conn, &out)))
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
    enum fault fault = caller->conn->incoming.bytes > 0 ? FAULT_malformed : judge(caller);
    if (fault != NO_FAULT)
        generator->faults[fault]++;
    store_relaxed(&tally->responses, tally->responses + 1);
    tally->bytes += caller->head_len + caller->sample.length;
    tally->elapsed = generator->stack.loop.now - generator->began_at;
    histogram_add(&tally->latency, generator->stack.loop.now - caller->due_at);
    if (!caller->reusable || fault == FAULT_malformed || tcp_drained(caller->conn))
        hang_up(caller, tcp_close);
    become(caller, CALLER_IDLE);
}

static void read_body(struct caller *caller) {
    struct text bytes;
    enum inflow inflow;
    while ((inflow = body_peek(&caller->body, plain_transport(caller->conn), &bytes)) ==
           INFLOW_BYTES) {
        take_samples(caller, bytes);
        body_consume(&caller->body, plain_transport(caller->conn), bytes.len);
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
                               plain_transport(caller->conn))) == PARSE_DONE) {
        head_pass(&head, &caller->split, &generator->head_buffers, plain_transport(caller->conn));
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
    if (result == PARSE_REFUSED || tcp_drained(caller->conn))
        break_off(caller, result == PARSE_REFUSED ? FAULT_malformed : FAULT_cut);
}

static void run(struct task *task) {
    struct caller *caller = CONTAINER_OF(task, struct caller, task);
    struct generator *generator = caller->generator;
    struct tcp_conn *conn = caller->conn;
    if (conn == NULL)
        return;
    if (!caller->opened && conn->state == TCP_OPEN) {
        caller->opened = true;
        generator->tally.connections++;
    } else if (!caller->opened && conn->error != TCP_OK) {
        generator->connect_error = conn->error;
        break_off(caller, FAULT_connect);
    }
    if (!caller->opened)
        return;
    if (caller->state == CALLER_OPENING)
        become(caller, CALLER_IDLE);
    if (caller->state == CALLER_IDLE && (conn->incoming.bytes > 0 || tcp_drained(conn)))
        hang_up(caller, tcp_close);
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
        generator->connect_error = TCP_TIMED_OUT;
    break_off(caller, FAULT_timeout);
}

void caller_init(struct caller *caller, struct generator *generator) {
    *caller = (struct caller){.task.run = run, .generator = generator};
    kept_head_start(&caller->split, HEAD_RESPONSE);
}
