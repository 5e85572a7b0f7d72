#include "control/purges/clearing.h"

#include "cache/base/memory.h"
#include "cache/purge/htcp.h"
#include "control/community/socket.h"

#include <sodium.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#define TRIES 3
#define TRY_EVERY (500 * MILLISECOND)

bool has_htcp_peers(const struct settings *settings) {
    for (uint32_t i = 0; i < settings->peers.count; i++)
        if (settings->peers.each[i].htcp_port != 0)
            return true;
    return false;
}

struct clearing *clearing_start(const struct settings *settings, struct text url) {
    struct clearing *clearing = memory_zeroed(1, sizeof *clearing + url.len);
    struct error error;
    clearing->url = (struct text){memcpy(clearing->room, url.data, url.len), url.len};
    clearing->first_id = randombytes_random();
    for (const struct peer_settings *peer = settings->peers.each;
         peer < settings->peers.each + settings->peers.count; peer++)
        if (peer->htcp_port != 0)
            clearing->peers[clearing->count++].address =
                (struct endpoint){peer->address.address, (uint16_t)peer->htcp_port};
    clearing->socket = url.len > 0 ? node_socket_open(0, &error) : -1;
    return clearing;
}

/* A reply is known by its id, as a host may answer from another of its addresses. */
static void take_replies(struct clearing *clearing) {
    char bytes[512];
    struct htcp_message reply;
    ssize_t len;
    for (unsigned taken = 0;
         taken < PEERS_MAX && (len = recv(clearing->socket, bytes, sizeof bytes, 0)) >= 0; taken++)
        if (htcp_parse((struct text){bytes, (size_t)len}, &reply) && reply.is_reply &&
            reply.opcode == HTCP_CLR && !reply.is_about_message && reply.result != HTCP_KEPT &&
            reply.id - clearing->first_id < clearing->count)
            clearing->peers[reply.id - clearing->first_id].has_confirmed = true;
}

static void tell(const struct clearing *clearing, uint32_t peer) {
    char room[URL_MAX + HTCP_OVERHEAD_MAX];
    struct builder out = BUILDER_ON(room);
    put_htcp(&out, &(struct htcp_message){.opcode = HTCP_CLR,
                                          .wants_reply = true,
                                          .id = clearing->first_id + peer,
                                          .url = clearing->url});
    node_socket_send(clearing->socket, &clearing->peers[peer].address, built(&out));
}

bool clearing_is_over(struct clearing *clearing, tick_t now) {
    bool is_due = now >= clearing->try_at, have_all = true;
    if (clearing->socket < 0 || (is_due && clearing->tries == TRIES))
        return true;
    take_replies(clearing);
    for (uint32_t i = 0; i < clearing->count; i++) {
        have_all &= clearing->peers[i].has_confirmed;
        if (is_due && !clearing->peers[i].has_confirmed)
            tell(clearing, i);
    }
    clearing->tries += is_due;
    clearing->try_at = is_due ? now + TRY_EVERY : clearing->try_at;
    return have_all;
}

void clearing_free(struct clearing *clearing) {
    if (clearing != NULL && clearing->socket >= 0)
        close(clearing->socket);
    free(clearing);
}
