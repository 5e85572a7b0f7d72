/* Asking peers. A reply must come from a peer's own ICP port, with a number that cannot be guessed
 * and the URL that was asked about. */
#include "dataplane/net/udp.h"
#include "dataplane/peers/icp.h"

#define SILENCES_TOLERATED 3

static struct icp_query **place_of(struct icp *icp, uint32_t number) {
    return &icp->pending[number % ICP_PENDING_MAX];
}

static struct endpoint icp_endpoint(const struct cache_peer *peer) {
    return (struct endpoint){peer->settings.address.address, (uint16_t)peer->settings.icp_port};
}

void icp_ask(struct icp *icp, struct icp_query *query, peer_set whom, const struct url *url,
             struct task *asker) {
    struct tcp *tcp = icp->peers->tcp;
    struct builder text = BUILDER_ON(icp->key_room);
    put_url(&text, url);
    *query = (struct icp_query){
        .number = (uint32_t)tcp_unguessable(tcp) * ICP_PENDING_MAX + icp->turn++ % ICP_PENDING_MAX,
        .url_hash = mix_text(&tcp->net->seed, built(&text)),
        .sent_at = tcp->loop->now,
    };
    if (*place_of(icp, query->number) != NULL)
        return;
    *place_of(icp, query->number) = query;
    query->asker = asker;
    put(&text, TEXT("\0"));
    struct icp_query_header header = {
        icp_header_for(ICP_QUERY, query->number, sizeof header + text.len), 0};
    PEER_EACH(peer, icp->peers, whom) {
        struct endpoint to = icp_endpoint(peer);
        if (!udp_send(tcp->net, (uint16_t)(ICP_ASKING_PORT + tcp->net->worker), &to,
                      (struct text){(const char *)&header, sizeof header}, built(&text)))
            continue;
        query->asked |= peer_bit(peer);
        query->awaited |= peer->icp_silences < SILENCES_TOLERATED ? peer_bit(peer) : 0;
        peer->tally->icp_queries++;
        tcp->stats->icp_sent++;
        tcp->stats->icp_sent_bytes += sizeof header + text.len;
    }
    net_flush(tcp->net); /* while the URL is still there */
}

void icp_end(struct icp *icp, struct icp_query *query, bool timed_out) {
    if (query->asker == NULL)
        return;
    icp->peers->tcp->stats->icp_timeouts += timed_out;
    PEER_EACH(peer, icp->peers, timed_out ? query->awaited & icp->peers->by_icp : 0)
        peer->icp_silences += peer->icp_silences < SILENCES_TOLERATED;
    *place_of(icp, query->number) = NULL;
    query->asker = NULL;
}

void icp_take_reply(struct icp *icp, const struct packet *packet, const struct icp_message *reply) {
    struct tcp *tcp = icp->peers->tcp;
    struct endpoint from = {packet->from, be16(udp_header_of(packet)->from)};
    struct icp_query *query = *place_of(icp, reply->number);
    bool pending = query != NULL && query->number == reply->number &&
                   query->url_hash == mix_text(&tcp->net->seed, reply->url);
    bool matched = false;
    PEER_EACH(peer, icp->peers, icp->peers->by_icp) {
        struct endpoint expected = icp_endpoint(peer);
        if (!endpoint_equal(&from, &expected))
            continue;
        peer->tally->icp_replies += reply->opcode != ICP_DENIED;
        /* One that is not awaited is bound to be late, so that earns it another chance. */
        if (pending || peer->icp_silences == SILENCES_TOLERATED)
            peer->icp_silences = pending ? 0 : SILENCES_TOLERATED - 1;
        if (!pending || !(query->asked & peer_bit(peer)))
            continue;
        matched = true;
        query->asked &= ~peer_bit(peer);
        query->awaited &= ~peer_bit(peer);
        query->hits |= reply->opcode == ICP_HIT ? peer_bit(peer) : 0;
        query->unwilling |=
            reply->opcode == ICP_MISS_NOFETCH || reply->opcode == ICP_DENIED ? peer_bit(peer) : 0;
        peer_note_round_trip(peer, tcp->loop->now - query->sent_at);
        task_wake(tcp->loop, query->asker);
    }
    tcp->stats->icp_unmatched += !matched;
}
