#include "load/caller.h"

#include "load/generator.h"

static const struct protocol *protocol_of(const struct caller *caller) {
    return caller->speaks_h2 ? &h2_protocol : &h1_protocol;
}

static void become(struct caller *caller, enum caller_state state) {
    struct generator *generator = caller->generator;
    generator->settled_count += caller->state == CALLER_OPENING;
    caller->state = state;
    caller->busy_since = generator->stack.loop.now;
    list_move_to_end(state == CALLER_IDLE ? &generator->idle[caller->speaks_h2] : &generator->busy,
                     &caller->link);
}

void caller_fail(struct caller *caller, enum fault fault) {
    struct generator *generator = caller->generator;
    generator->faults[caller->opened ? fault : FAULT_connect]++;
    generator->tally.sent -= !caller->opened && caller->state != CALLER_OPENING;
    become(caller, CALLER_IDLE);
}

struct transport caller_dial(struct generator *generator, struct task *owner, bool speaks_h2) {
    const struct plan *plan = generator->plan;
    enum tcp_error error;
    struct tcp_conn *conn =
        tcp_connect(&generator->stack.tcp, &plan->server, (struct payer){0}, owner, &error);
    if (conn == NULL) {
        generator->connect_error = (enum transport_error)error;
    } else if (plan->handshakes != NULL) {
        struct handshake_order order = plan->order;
        order.speaks_h2 = speaks_h2;
        handshake_as_client(&generator->handshakes, conn, &order,
                            generator->stack.loop.now + plan->timeout);
    }
    return (struct transport){conn};
}

void caller_open(struct caller *caller) {
    become(caller, CALLER_OPENING);
    protocol_of(caller)->open(caller);
}

void caller_note_open(struct caller *caller) {
    caller->opened = true;
    if (caller->state == CALLER_OPENING)
        become(caller, CALLER_IDLE);
}

void caller_put_path(struct builder *out, struct caller *caller) {
    const struct plan *plan = caller->generator->plan;
    size_t start = out->len;
    if (plan->trace != NULL) {
        put(out, catalogue_text(&plan->trace->paths, (uint32_t)caller->object));
    } else {
        put(out, plan->before);
        if (plan->numbered)
            put_number(out, caller->object);
        put(out, plan->after);
    }
    if (plan->content == CONTENT_PATTERN && !out->overflowed)
        caller->pattern_start = path_hash(text_after(built(out), start));
}

void caller_ask(struct caller *caller, uint64_t object, const struct request_options *options,
                tick_t due_at) {
    caller->options = options;
    caller->object = object;
    caller->due_at = due_at;
    caller->generator->tally.sent++;
    become(caller, CALLER_AWAITING_HEAD);
    protocol_of(caller)->ask(caller);
}

void caller_begin_body(struct caller *caller, uint16_t status, bool has_expected_field,
                       size_t head_len) {
    uint64_t expected = caller->generator->plan->status;
    caller->state = CALLER_IN_BODY;
    caller->head_len = (uint32_t)head_len;
    if (expected != 0 ? status != expected : status >= 300)
        caller->head_fault = FAULT_status;
    else
        caller->head_fault = has_expected_field ? NO_FAULT : FAULT_field;
    caller->sample = (struct sample){0};
}

void caller_take_body(struct caller *caller, struct text bytes) {
    const struct plan *plan = caller->generator->plan;
    if (plan->content == CONTENT_STABLE)
        sample_digest(&caller->sample, bytes, plan->sample_stride);
    else if (plan->content == CONTENT_PATTERN)
        sample_compare(&caller->sample, bytes, plan->sample_stride,
                       pattern_at(plan->pattern, caller->pattern_start,
                                  caller->options->range.start + caller->sample.length, bytes.len)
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

static uint64_t expected_length(const struct caller *caller) {
    const struct plan *plan = caller->generator->plan;
    struct range range = caller->options->range;
    uint64_t size = plan->trace != NULL ? plan->trace->sizes[caller->object] : plan->body_size;
    if (plan_is_bodiless(plan))
        return 0;
    return range.end != 0 ? excess(min_of(range.end, size), range.start) : size;
}

static enum fault judge(const struct caller *caller) {
    const struct plan *plan = caller->generator->plan;
    if (caller->head_fault != NO_FAULT)
        return caller->head_fault;
    if (plan->first_seen != NULL)
        return compare_with_first(&plan->first_seen[caller->object], &caller->sample);
    if (plan->content != CONTENT_PATTERN)
        return NO_FAULT;
    if (caller->sample.length != expected_length(caller))
        return FAULT_length;
    return caller->sample.digest != 0 ? FAULT_content : NO_FAULT;
}

void caller_finish(struct caller *caller, enum fault fault) {
    struct generator *generator = caller->generator;
    struct tally *tally = &generator->tally;
    if (fault != NO_FAULT || (fault = judge(caller)) != NO_FAULT)
        generator->faults[fault]++;
    store_relaxed(&tally->responses, tally->responses + 1);
    tally->h2_responses += caller->speaks_h2;
    tally->bytes += caller->head_len + caller->sample.length;
    tally->elapsed = generator->stack.loop.now - generator->began_at;
    latencies_add(&tally->latency, generator->stack.loop.now - caller->due_at);
    become(caller, CALLER_IDLE);
}

void caller_give_up(struct caller *caller) {
    struct generator *generator = caller->generator;
    if (caller->state != CALLER_OPENING) /* leaving it out would flatter the percentiles */
        latencies_add(&generator->tally.latency, generator->stack.loop.now - caller->due_at);
    if (!caller->opened)
        generator->connect_error = TRANSPORT_TIMED_OUT;
    protocol_of(caller)->abandon(caller);
    caller_fail(caller, FAULT_timeout);
}
