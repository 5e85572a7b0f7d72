#include "dataplane/proxy/backend/upstream.h"

bool upstream_open(struct upstream *upstream, const struct endpoint *server,
                   struct security security, tick_t idle_max, struct task *owner) {
    struct backends *backends = upstream->backends;
    if (!upstream_take_permit(upstream, PERMIT_FETCH))
        return false;
    struct transport transport =
        idle_take(&backends->idle, server, security, idle_max, upstream->payer, owner,
                  &upstream->permits[PERMIT_CONNECTION]);
    bool is_reused = transport_exists(transport);
    if (!is_reused && upstream_take_permit(upstream, PERMIT_CONNECTION))
        transport = secure_connect(backends->proxy->transports, server, security, upstream->payer,
                                   owner, &(enum transport_error){TRANSPORT_OK});
    upstream_attach(upstream, transport, is_reused);
    return transport_exists(transport);
}

void upstream_release(struct upstream *upstream) {
    struct backends *backends = upstream->backends;
    struct transport reusable = upstream_is_attached(upstream) ? h1_client_detach(&upstream->client)
                                                               : (struct transport){0};
    if (transport_exists(reusable) &&
        upstream->connection_limits == connection_limits_of(backends->proxy->settings))
        idle_keep(&backends->idle, reusable, &upstream->permits[PERMIT_CONNECTION]);
    else if (transport_exists(reusable))
        transport_close(reusable);
    for (enum permit_kind kind = 0; kind < PERMIT_KINDS; kind++)
        permit_release(&backends->permits, &upstream->permits[kind], kind);
}

uint64_t upstream_discard(struct upstream *upstream) {
    uint64_t read = 0;
    for (struct text bytes; upstream_is_attached(upstream) && upstream->client.is_answered &&
                            stream_peek(upstream_bodies(upstream), &bytes) == INFLOW_BYTES;
         read += bytes.len)
        stream_consume(upstream_bodies(upstream), bytes.len);
    upstream_release(upstream);
    return read;
}

void upstream_release_unused(struct upstream *upstream) {
    upstream->client.is_answered = true;
    upstream_release(upstream);
}

void upstream_destroy(struct upstream *upstream) {
    upstream_release(upstream);
    h1_client_destroy(&upstream->client);
}

void upstream_replace(struct upstream *upstream, const struct upstream *other) {
    upstream_destroy(upstream);
    upstream->is_reused = other->is_reused;
    memcpy(upstream->permits, other->permits, sizeof upstream->permits);
    h1_client_move(&upstream->client, &other->client);
}
