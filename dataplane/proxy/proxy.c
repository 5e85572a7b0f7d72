#include "dataplane/proxy/proxy.h"

#include "dataplane/proxy/fill/filler.h"
#include "dataplane/proxy/hop/overlay.h"
#include "dataplane/proxy/request.h"
#include "dataplane/proxy/services/warming.h"

/* The source of a datagram may be forged, so strangers are seldom answered. */
#define ICP_DENIALS_PER_SECOND 100
#define DEMAND_SAMPLES_PER_SECOND 16000
#define REFERRAL_SAMPLES_PER_SECOND 8000
#define PARENT_RECHECK (250 * MILLISECOND)

static bool listens(struct tcp_service *service, uint16_t port) {
    return listener_on(CONTAINER_OF(service, struct proxy, service)->settings, port) != NULL;
}

static struct task *accept_client(struct tcp_service *service, struct tcp_conn *conn) {
    return client_accept(CONTAINER_OF(service, struct proxy, service), conn);
}

void proxy_init(struct proxy *proxy, struct tcp *tcp, struct view *view,
                const struct settings *settings) {
    uint32_t connections = (uint32_t)settings->workers.connections;
    proxy->service = (struct tcp_service){listens, accept_client};
    proxy->tcp = tcp;
    proxy->loop = tcp->loop;
    proxy->view = view;
    proxy->stats = tcp->stats;
    proxy->settings = settings;
    proxy->nowhere.tcp = tcp;
    proxy->hasher.board = view->arena.board;
    proxy->hasher.stats = tcp->stats;
    proxy->icp.hasher = &proxy->hasher;
    pool_init(&proxy->clients, sizeof(struct client), connections + BACKGROUND_MAX);
    pool_init(&proxy->requests, sizeof(struct request), connections + BACKGROUND_MAX);
    pool_init(&proxy->fillers, sizeof(struct filler), connections);
    head_buffers_init(&proxy->head_buffers, connections);
    origins_init(&proxy->origins, tcp, settings);
    resolver_init(&proxy->resolver, tcp->loop, view);
    proxy->recalls.loop = tcp->loop;
    proxy->recalls.view = view;
    proxy->couriers.origins = &proxy->origins;
    proxy->couriers.head_buffers = &proxy->head_buffers;
    proxy->couriers.view = view;
    proxy->peers.tcp = tcp;
    proxy->peers.view = view;
    proxy->peers.head_buffers = &proxy->head_buffers;
    proxy->peers.settings = settings;
    proxy->community.tcp = tcp;
    proxy->community.view = view;
    proxy->community.settings = settings;
    proxy->icp.peers = &proxy->peers;
    proxy->icp.denials.per_second = ICP_DENIALS_PER_SECOND;
}

void proxy_reconfigure(struct proxy *proxy, const struct settings *settings) {
    if (memcmp(&settings->dns.servers, &proxy->settings->dns.servers, sizeof settings->dns.servers))
        resolver_forget(&proxy->resolver);
    proxy->settings = proxy->origins.settings = proxy->peers.settings = proxy->community.settings =
        settings;
    const char *name = proxy->settings->name;
    struct builder out = BUILDER_ON(proxy->cache_status_room);
    /* A token must start with a letter (RFC 8941). */
    put_format(&out, is_letter(name[0]) ? "Cache-Status: %s; " : "Cache-Status: \"%s\"; ", name);
    proxy->cache_status = built(&out);
    hasher_reconfigure(&proxy->hasher, proxy->settings);
    const struct multicast_settings *multicast = &proxy->settings->multicast;
    proxy->demand_samples.per_second =
        multicast->pump || multicast->filter
            ? DEMAND_SAMPLES_PER_SECOND / proxy->view->arena.worker_count
            : 0;
    proxy->referral_samples.per_second =
        uses_overlay(proxy->settings)
            ? REFERRAL_SAMPLES_PER_SECOND / proxy->view->arena.worker_count
            : 0;
    proxy->settings_version++;
    peers_reconfigure(&proxy->peers);
    community_reconfigure(&proxy->community);
    proxy->tcp->net->takes_udp = proxy->settings->icp.port != 0 ||
                                 proxy->tcp->net->lookup_port != 0 || proxy->peers.by_icp != 0;
}

void proxy_destroy(struct proxy *proxy) {
    pool_destroy(&proxy->clients);
    pool_destroy(&proxy->requests);
    pool_destroy(&proxy->fillers);
    head_buffers_destroy(&proxy->head_buffers);
    origins_destroy(&proxy->origins);
}

struct text proxy_stored_url(struct proxy *proxy, const struct url *url,
                             const struct ruling *ruling, struct key *key) {
    struct builder input = BUILDER_ON(proxy->url_room);
    put_key_input(&input, url, ruling);
    if (key != NULL)
        proxy->hasher.md5_of_one((struct text[]){built(&input)}, key, 1);
    return text_after(built(&input), 1);
}

/* A sibling has the bytes at hand. A community's parent may have to wait for them, but only while
 * it is a member. */
tick_t upstream_patience(const struct proxy *proxy, const struct upstream *upstream,
                         tick_t waited) {
    const struct community *community = &proxy->community;
    tick_t brief = proxy->settings->timeouts.peer, full = proxy->settings->timeouts.response;
    if (upstream->hop != HOP_DIRECT && !proxy->settings->origins.never_direct &&
        upstream->conn->outgoing.bytes > 0)
        return min_of(brief, full); /* it has not even acknowledged the request */
    if (upstream->hop != HOP_COMMUNITY_PARENT)
        return is_sibling(upstream->hop) ? brief : full;
    bool lives = community_seat_at(community, &upstream->conn->remote.address) != NOBODY;
    return min_of(lives ? max_of(waited + PARENT_RECHECK, brief) : brief, full);
}

void note_cut_off(struct proxy *proxy, const struct upstream *upstream) {
    struct cache_peer *peer = peers_find(&proxy->peers, &upstream->conn->remote);
    /* A parent that ends in good order only passes on the origin's cut. */
    bool is_to_blame = is_sibling(upstream->hop) || upstream->conn->error != TCP_OK;
    if (upstream->hop == HOP_DIRECT)
        proxy->stats->origin_cut_off++;
    else if (is_to_blame && is_in_community(upstream->hop))
        community_shun(&proxy->community, &upstream->conn->remote.address);
    else if (is_to_blame && peer != NULL)
        peer_note_failure(peer);
}

bool proxy_run(struct proxy *proxy) {
    bool any = false;
    resolver_collect(&proxy->resolver);
    recalls_collect(&proxy->recalls);
    overlay_collect(proxy);
    warmings_follow(proxy);
    while (loop_run_tasks(proxy->loop)) {
        burst_answer(proxy);
        any = true;
    }
    return any;
}
