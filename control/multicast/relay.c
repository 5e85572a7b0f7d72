#include "control/multicast/relay.h"

#include "cache/base/memory.h"
#include "control/multicast/group_socket.h"
#include "control/net/socket_options.h"

#include <arpa/inet.h>
#include <event2/event.h>
#include <stdlib.h>
#include <unistd.h>

#define PACKETS_AT_ONCE 128 /* about a millisecond */
#define PACKET_BYTES_MAX 2048
#define BUFFER_BYTES (4 << 20)

struct relay {
    struct relay_side {
        int fd;
        struct event *readable;
        union socket_address group;
    } network, loopback;
    struct stats *stats;
    struct sealer sealer;
};

static void send_on(const struct relay_side *side, struct text packet) {
    sendto(side->fd, packet.data, packet.len, 0, &side->group.any, sizeof side->group);
}

static void on_readable(evutil_socket_t fd, short what, void *argument) {
    struct relay *relay = argument;
    char packet[PACKET_BYTES_MAX], room[PACKET_BYTES_MAX + SEAL_OVERHEAD];
    wall_t now = clock_wall();
    ssize_t len;
    (void)what;
    for (unsigned count = 0;
         count < PACKETS_AT_ONCE && (len = recv(fd, packet, sizeof packet, 0)) >= 0; count++) {
        struct builder out = BUILDER_ON(room);
        if (fd == relay->loopback.fd) {
            seal_packet(&relay->sealer, (struct text){packet, (size_t)len}, now, &out);
            send_on(&relay->network, built(&out));
            continue;
        }
        enum seal_finding finding =
            open_packet(&relay->sealer, (struct text){packet, (size_t)len}, now, &out);
        relay->stats->multicast_packets_forged += finding == SEAL_FORGED;
        relay->stats->multicast_packets_replayed += finding == SEAL_REPLAYED;
        if (finding == SEAL_SOUND)
            send_on(&relay->loopback, built(&out));
    }
}

/* The kernel picks a port that nothing has, and only then is NORM allowed to share it. */
static bool open_loopback(struct relay_side *side) {
    struct ip_mreqn membership = {{inet_addr(RELAY_GROUP)}, {inet_addr(RELAY_HOST)}, 0};
    side->group.ipv4 =
        (struct sockaddr_in){.sin_family = AF_INET, .sin_addr = membership.imr_multiaddr};
    side->fd = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    enlarge_receive_buffer(side->fd, BUFFER_BYTES);
    return bind(side->fd, &side->group.any, sizeof side->group) == 0 &&
           getsockname(side->fd, &side->group.any, &(socklen_t){sizeof side->group}) == 0 &&
           set_socket_option(side->fd, SOL_SOCKET, SO_REUSEADDR, 1) &&
           setsockopt(side->fd, IPPROTO_IP, IP_MULTICAST_IF, &membership, sizeof membership) == 0 &&
           setsockopt(side->fd, IPPROTO_IP, IP_ADD_MEMBERSHIP, &membership, sizeof membership) == 0;
}

struct relay *relay_open(struct event_base *events, const struct multicast_settings *settings,
                         uint32_t group, const struct channel_key *key, struct stats *stats) {
    struct relay *relay = memory_zeroed(1, sizeof *relay);
    relay->stats = stats;
    sealer_init(&relay->sealer, key);
    relay->network.fd = group_socket_open(settings, group, FOR_PUSHES, &relay->network.group);
    if (!open_loopback(&relay->loopback) || relay->network.fd < 0) {
        relay_close(relay);
        return NULL;
    }
    relay->network.readable =
        event_new(events, relay->network.fd, EV_READ | EV_PERSIST, on_readable, relay);
    relay->loopback.readable =
        event_new(events, relay->loopback.fd, EV_READ | EV_PERSIST, on_readable, relay);
    return relay;
}

uint16_t relay_port(const struct relay *relay) {
    return ntohs(relay->loopback.group.ipv4.sin_port);
}

bool relay_connect(struct relay *relay, uint16_t norms_port) {
    struct sockaddr_in norm = {AF_INET, htons(norms_port), {inet_addr(RELAY_HOST)}, {0}};
    if (connect(relay->loopback.fd, (struct sockaddr *)&norm, sizeof norm) != 0)
        return false;
    while (recv(relay->loopback.fd, NULL, 0, 0) >= 0) /* what came before may be anyone's */
        continue;
    return event_add(relay->network.readable, NULL) == 0 &&
           event_add(relay->loopback.readable, NULL) == 0;
}

static void close_side(struct relay_side *side) {
    if (side->readable != NULL)
        event_free(side->readable);
    if (side->fd >= 0)
        close(side->fd);
}

void relay_close(struct relay *relay) {
    if (relay == NULL)
        return;
    close_side(&relay->network);
    close_side(&relay->loopback);
    sodium_memzero(&relay->sealer.key, sizeof relay->sealer.key);
    free(relay);
}
