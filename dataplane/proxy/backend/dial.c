#include "dataplane/proxy/backend/dial.h"

#define HEAD_START (250 * MILLISECOND)

static struct endpoint endpoint_at(struct dial_target target, uint32_t index) {
    return (struct endpoint){target.addresses[index], target.port};
}

struct dial_result dial_reuse(struct backends *backends, struct dial_target target, tick_t idle_max,
                              struct task *owner, struct permit *permit) {
    struct proxy *proxy = backends->proxy;
    for (uint32_t i = 0; i < target.count; i++) {
        struct endpoint server = endpoint_at(target, i);
        if (transports_have_address(proxy->transports, &server.address) &&
            listener_on(proxy->settings, server.port) != NULL)
            return (struct dial_result){
                .failure = {508, "forwarding loop: the origin is this cache"}};
    }
    struct endpoint first = endpoint_at(target, 0);
    struct transport transport =
        idle_take(&backends->idle, &first, target.security, idle_max, target.payer, owner, permit);
    proxy->stats->origin_reuses += target.is_origin && transport_exists(transport);
    return (struct dial_result){.transport = transport};
}

static void note_failure(struct proxy *proxy, struct dial *dial, struct dial_target target,
                         enum transport_error error) {
    proxy->stats->origin_connect_failures += target.is_origin;
    dial->error = error;
}

static void try_next_address(struct proxy *proxy, struct dial *dial, struct dial_target target,
                             struct task *owner) {
    struct endpoint server = endpoint_at(target, dial->tried);
    struct transport *attempt = &dial->attempts[dial->tried++];
    enum transport_error error = TRANSPORT_REFUSED;
    *attempt = transports_have_address(proxy->transports, &server.address)
                   ? (struct transport){0}
                   : secure_connect(proxy->transports, &server, target.security, target.payer,
                                    owner, &error);
    if (!transport_exists(*attempt))
        note_failure(proxy, dial, target, error);
}

static void end_attempt(struct transport *attempt) {
    if (transport_exists(*attempt))
        transport_abort(*attempt);
    *attempt = (struct transport){0};
}

void dial_cancel(struct dial *dial) {
    for (; dial->tried > 0; dial->tried--)
        end_attempt(&dial->attempts[dial->tried - 1]);
}

/* Takes out the first that has opened, and returns how many others may yet open. */
static uint32_t review_attempts(struct proxy *proxy, struct dial *dial, struct dial_target target,
                                struct dial_result *winner) {
    uint32_t running = 0;
    for (struct transport *each = dial->attempts; each < dial->attempts + dial->tried; each++) {
        if (transport_exists(*each) && transport_error(*each) != TRANSPORT_OK) {
            note_failure(proxy, dial, target, transport_error(*each));
            end_attempt(each);
        } else if (transport_exists(*each) && transport_is_open(*each) &&
                   !transport_exists(winner->transport)) {
            *winner = (struct dial_result){.transport = *each,
                                           .failed = (uint32_t)(each - dial->attempts)};
            *each = (struct transport){0};
        }
        running += transport_exists(*each);
    }
    return running;
}

static struct refusal failure_for(enum transport_error error) {
    switch (error) {
    case TRANSPORT_NO_ROOM:
        return (struct refusal){503, "there is no room for another connection"};
    case TRANSPORT_UNREACHABLE:
        return (struct refusal){502, "there is no route to the origin, or its next hop is silent"};
    case TRANSPORT_HANDSHAKE_FAILED:
        return (struct refusal){502, "the TLS handshake with the origin failed"};
    case TRANSPORT_UNTRUSTED:
        return (struct refusal){502, "the origin's certificate is not from a trusted authority"};
    case TRANSPORT_EXPIRED:
        return (struct refusal){502, "the origin's certificate has expired, or is not yet valid"};
    case TRANSPORT_WRONG_NAME:
        return (struct refusal){502, "the origin's certificate is for another name"};
    default:
        return (struct refusal){502, "the origin refused the connection"};
    }
}

/* Nothing is sent until a connection is open, so that any address can still win. */
static struct dial_result advance(struct proxy *proxy, struct dial *dial, struct dial_target target,
                                  struct task *owner, tick_t began, tick_t deadline) {
    for (;; try_next_address(proxy, dial, target, owner)) {
        struct dial_result winner = {0};
        uint32_t running = review_attempts(proxy, dial, target, &winner);
        if (transport_exists(winner.transport))
            return winner;
        if (proxy->loop->now >= deadline) {
            note_failure(proxy, dial, target, TRANSPORT_TIMED_OUT);
            return (struct dial_result){
                .failure = {504, "the origin did not accept within timeouts.connect"}};
        }
        if (dial->tried == target.count)
            return running > 0 ? (struct dial_result){.wake_at = deadline}
                               : (struct dial_result){.failure = failure_for(dial->error)};
        tick_t next_turn = began + dial->tried * HEAD_START;
        bool latest_runs = running > 0 && transport_exists(dial->attempts[dial->tried - 1]);
        if (latest_runs && proxy->loop->now < next_turn)
            return (struct dial_result){.wake_at = min_of(next_turn, deadline)};
    }
}

struct dial_result dial_continue(struct backends *backends, struct dial *dial,
                                 struct dial_target target, struct task *owner, tick_t began,
                                 tick_t limit) {
    struct dial_result result = advance(backends->proxy, dial, target, owner, began, began + limit);
    if (result.failure.status != 0)
        result.failed = dial->tried;
    result.is_insecure = result.failure.status == 502 && dial->error >= TRANSPORT_HANDSHAKE_FAILED;
    if (result.wake_at == 0)
        dial_cancel(dial);
    return result;
}
