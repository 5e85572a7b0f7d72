/* ICP in one worker: it answers queries a burst at a time, and asks peers about its own misses. */
#pragma once

#include "dataplane/keys/hasher.h"
#include "dataplane/peers/icp_wire.h"
#include "dataplane/peers/peers.h"

#define ICP_PENDING_MAX 16384

/* It belongs to whoever asks. */
struct icp_query {
    struct task *asker; /* is woken by each reply; NULL unless the query is pending */
    uint32_t number;
    uint64_t url_hash;
    tick_t sent_at;
    peer_set asked, awaited, hits; /* the first two lose a peer as it replies */
    peer_set unwilling;            /* to fetch it for us */
};

struct icp {
    struct peers *peers;
    struct hasher *hasher;
    uint32_t hinted_misses;
    struct rate denials;
    uint32_t turn;
    struct icp_query *pending[ICP_PENDING_MAX];
    char key_room[2 * URL_MAX];
};

/* Takes this turn's datagrams. */
void icp_receive(struct icp *icp, const struct packet datagrams[], size_t count);

/* Asks these peers. Those silent lately are not awaited. Call icp_end() afterwards. */
void icp_ask(struct icp *icp, struct icp_query *query, peer_set whom, const struct url *url,
             struct task *asker);

/* Does nothing unless it is pending. With `timed_out`, the silence counts against those awaited. */
void icp_end(struct icp *icp, struct icp_query *query, bool timed_out);

/* For icp_server.c. */
void icp_take_reply(struct icp *icp, const struct packet *packet, const struct icp_message *reply);
