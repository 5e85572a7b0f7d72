#include "control/multicast/remote_nodes.h"

#include "control/multicast/announce.h"
#include "control/multicast/node_state.h"

const struct remote_node *remote_node_with_id(const struct multicast_node *node, uint64_t id) {
    REMOTE_NODE_EACH(remote, node)
        if (remote->id == id)
            return remote;
    return NULL;
}

const struct remote_node *remote_node_named(const struct multicast_node *node, struct text name) {
    REMOTE_NODE_EACH(remote, node)
        if (text_equal(text_of(remote->certificate.name), name))
            return remote;
    return NULL;
}

bool remote_node_is_tuned_to(const struct remote_node *remote, uint64_t channel) {
    for (size_t i = 0; i < remote->tuned_count; i++)
        if (remote->tuned[i] == channel)
            return true;
    return false;
}

bool remote_nodes_hear_beacon(struct multicast_node *node, const struct certificate *sender,
                              struct text body, unsigned hops) {
    struct remote_node heard = {
        .id = key_id(&sender->key), .certificate = *sender, .heard_at = node->now, .hops = hops};
    uint64_t stamp;
    memcpy(&stamp, text_end(body) + offsetof(struct endorsement, stamp), sizeof stamp);
    heard.clock_lag = node->wall - (wall_t)(stamp / 1000);
    if (!take_bytes(&body, &heard.beacon, sizeof heard.beacon) ||
        body.len % sizeof(uint64_t) != 0 || body.len > sizeof heard.tuned)
        return false;
    heard.tuned_count = body.len / sizeof(uint64_t);
    take_bytes(&body, heard.tuned, body.len);
    struct remote_node *remote = (struct remote_node *)remote_node_with_id(node, heard.id);
    if (remote == NULL && node->remote_count == NODES_MAX)
        return false;
    if (remote == NULL)
        multicast_beacon_soon(node);
    *(remote != NULL ? remote : &node->remotes[node->remote_count++]) = heard;
    return true;
}

void remote_nodes_forget_silent(struct multicast_node *node) {
    for (size_t i = node->remote_count; i-- > 0;) {
        const struct remote_node *remote = &node->remotes[i];
        if (node->now - remote->heard_at > SILENCE_MAX ||
            is_revoked(&node->credentials, &remote->certificate.key))
            node->remotes[i] = node->remotes[--node->remote_count];
    }
}
