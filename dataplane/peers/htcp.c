#include "dataplane/peers/htcp.h"

#include "cache/purge/htcp.h"
#include "cache/purge/invalidate.h"
#include "dataplane/net/udp.h"

#include <arpa/inet.h>

/* Squid sends one for each POST, so the pool is told as of an invalidation. */
static enum htcp_result clear(struct peers *peers, const struct url *url) {
    struct receipt receipt = {0};
    char room[URL_MAX];
    if (!can_invalidate(peers->store))
        return HTCP_KEPT;
    invalidate_in_all(peers->store, peers->settings, url, peers->tcp->loop->wall, &receipt);
    tell_pool(peers->store, peers->settings,
              &(struct purge_order){.kind = PURGE_INVALIDATE,
                                    .namespace_id = ANY_NAMESPACE,
                                    .subject = purge_subject(url, &BUILDER_ON(room))});
    peers->tcp->stats->htcp_purges++;
    peers->tcp->stats->cache_purged += receipt.removed;
    return receipt.removed > 0 ? HTCP_REMOVED : HTCP_ABSENT;
}

static bool read_url(struct text text, struct url *url) {
    return is_sound_target(text) && url_parse_either(text, url) == URL_OK &&
           url->path.len <= TARGET_MAX;
}

/* The source of a datagram may be forged, so strangers get no reply. */
static void take(struct peers *peers, const struct packet *packet) {
    struct stats *stats = peers->tcp->stats;
    struct htcp_message request;
    struct url url;
    if (!prefix_list_contains(&peers->settings->access.purge, &packet->from)) {
        stats->htcp_denied++;
        return;
    }
    if (!htcp_parse(udp_payload(packet), &request) || request.is_reply ||
        (request.opcode == HTCP_CLR && !read_url(request.url, &url))) {
        stats->htcp_malformed++;
        return;
    }
    struct htcp_message reply = {.opcode = request.opcode,
                                 .is_reply = true,
                                 .is_about_message = request.opcode != HTCP_CLR,
                                 .id = request.id};
    char room[HTCP_OVERHEAD_MAX];
    struct builder out = BUILDER_ON(room);
    reply.result = reply.is_about_message ? HTCP_NOT_IMPLEMENTED : clear(peers, &url);
    stats->htcp_malformed += reply.is_about_message;
    put_htcp(&out, &reply);
    if (request.wants_reply)
        udp_reply(packet, built(&out), TEXT(""));
}

size_t htcp_receive(struct peers *peers, struct packet datagrams[], size_t count) {
    size_t left = 0;
    if (peers->settings->htcp.port == 0)
        return count;
    for (size_t i = 0; i < count; i++)
        if (ntohs(udp_header_of(&datagrams[i])->to) == peers->settings->htcp.port)
            take(peers, &datagrams[i]);
        else
            datagrams[left++] = datagrams[i];
    return left;
}
