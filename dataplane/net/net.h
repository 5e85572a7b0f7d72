/* One worker's link and network layers. Frames come in by the burst and TCP packets come out;
 * ARP and ICMP are answered on the way. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/mix.h"
#include "dataplane/net/frame.h"
#include "dataplane/net/neighbour.h"

struct interface {
    struct net *net;
    struct carrier *carrier;
    struct port_settings settings;
    bool backed_up;
    size_t queued;
    struct tx_frame queue[BURST];
};

struct net {
    struct loop *loop;
    struct stats *stats;
    struct seed seed; /* the same on every worker, as it decides which one owns a connection */
    uint32_t worker, worker_count;
    struct list unblocked; /* see `struct neighbour` */
    struct neighbours neighbours;
    uint32_t interface_count;
    struct interface interfaces[PORTS_MAX];
};

/* An IP packet for one of our addresses. It borrows from its frame. */
struct packet {
    struct interface *interface;
    struct address from, to;
    struct mac from_mac;
    uint8_t protocol;
    struct text payload;
};

/* Where frames for one destination go, and from which of our addresses. */
struct path {
    struct interface *interface;
    struct mac mac;
    const struct address *from, *to;
};

/* The caller has set the fields above `unblocked`. */
void net_init(struct net *net, const struct settings *settings, struct carrier *const carriers[]);
void net_destroy(struct net *net);

/* Tells the neighbours where our addresses now are. */
void net_announce(struct net *net);

/* Returns how many TCP packets, with good checksums, it wrote to `packets`. */
size_t net_receive(struct net *net, const struct rx_frame frames[], size_t count,
                   struct packet packets[]);

bool interface_has(const struct interface *interface, const struct address *address);
bool net_has(const struct net *net, const struct address *address);

/* Queues a frame with only its Ethernet header. It is sent by net_flush() or a later call. */
struct tx_frame *net_start_frame(struct interface *interface, struct mac to, uint16_t type);

/* Queues an IP packet. The caller adds a transport header and payload, then ends it. */
struct tx_frame *net_start_packet(const struct path *path);
void net_end_packet(const struct path *path, struct tx_frame *frame, uint8_t protocol);

static inline struct path path_back(const struct packet *packet) {
    return (struct path){packet->interface, packet->from_mac, &packet->to, &packet->from};
}

/* The bytes that one packet can carry above IP. */
uint16_t net_payload_max(const struct interface *interface);

void net_flush(struct net *net);
