#include "load/caller.h"

#include "load/generator.h"

static void become(struct caller *caller, enum caller_state state) {
    struct generator *generator = caller->generator;
    generator->settled_count += caller->state == CALLER_OPENING;
    caller->state = state;
    caller->busy_since = generator->stack.loop.now;
    list_move_to_end(state == CALLER_IDLE ? &generator->idle : &generator->busy, &caller->link);
}

void caller_fail(struct caller *caller, enum fault fault) {
    struct generator *generator = caller->generator;
    generator->faults[caller->opened ? fault : FAULT_connect]++;
    generator->tally.sent -= !caller->opened && caller->state != CALLER_OPENING;
    become(caller, CALLER_IDLE);
}

struct transport caller_dial(struct generator *generator, struct task *owner) {
    const struct plan *plan = generator->plan;
    enum tcp_error error;
    struct tcp_conn *conn =
        tcp_connect(&generator->stack.tcp, &plan->server, (struct payer){0}, owner, &error);
    if (conn == NULL)
        generator->connect_error = (enum transport_error)error;
    else if (plan->handshakes != NULL)
        handshake_as_client(&generator->handshakes, conn, &plan->order,
                            generator->stack.loop.now + plan->timeout);
    return (struct transport){conn};
}

void caller_open(struct caller *caller) {
    become(caller, CALLER_OPENING);
    caller->generator->protocol->open(caller);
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

void caller_ask(struct caller *caller, uint64_t object, tick_t due_at) {
    caller->object = object;
    caller->due_at = due_at;
    caller->generator->tally.sent++;
    become(caller, CALLER_AWAITING_HEAD);
    caller->generator->protocol->ask(caller);
}

void caller_begin_body(struct caller *caller, uint16_t status, size_t head_len) {
    caller->state = CALLER_IN_BODY;
    caller->head_len = (uint32_t)head_len;
    caller->succeeded = status < 300;
    caller->sample = (struct sample){0};
}

void caller_take_body(struct caller *caller, struct text bytes) {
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

void caller_finish(struct caller *caller, enum fault fault) {
    struct generator *generator = caller->generator;
    struct tally *tally = &generator->tally;
    if (fault != NO_FAULT || (fault = judge(caller)) != NO_FAULT)
        generator->faults[fault]++;
    store_relaxed(&tally->responses, tally->responses + 1);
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
    generator->protocol->abandon(caller);
    caller_fail(caller, FAULT_timeout);
}
