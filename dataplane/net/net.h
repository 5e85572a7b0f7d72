/* One worker's link and network layers. Frames come in by the burst and TCP and UDP packets come
 * out; ARP, neighbour discovery and ping are answered on the way. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/mix.h"
#include "cache/base/rate.h"
#include "dataplane/net/dissect.h"
#include "dataplane/net/frame.h"
#include "dataplane/net/neighbour.h"

/* A configured port. Several, on different VLANs, may share a carrier. */
struct interface {
    struct net *net;
    struct carrier *carrier;
    struct port_settings settings;
    struct address link_local;
    bool has_ipv6, down;
    size_t queued;
    struct tx_frame queue[BURST];
};

struct net {
    struct loop *loop;
    struct stats *stats;
    struct seed seed;      /* the same on every worker, as it decides which one owns a connection */
    const struct rss *rss; /* decides that instead, if a port has it */
    struct capture *capture; /* NULL unless one is running */
    uint32_t worker, worker_count;
    struct list unblocked; /* see `struct neighbour` */
    struct rate icmp_rate;
    struct host_port *host;    /* NULL if there is none */
    struct rate host_rates[2]; /* for unicast, and for the rest */
    bool is_behind; /* set by whoever polls: more frames may be waiting than this turn has taken */
    bool takes_udp;
    uint16_t lookup_port;       /* a community's, or 0 */
    uint32_t intercepted_count; /* of the TCP ports that we take at any address */
    uint16_t intercepted[LISTENERS_MAX];
    struct neighbours neighbours;
    uint32_t interface_count;
    struct interface interfaces[PORTS_MAX];
};

/* Where frames for one destination go, and from which of our addresses. */
struct path {
    struct interface *interface;
    struct mac mac;
    const struct address *from, *to;
    uint8_t traffic_class; /* DSCP and ECN */
};

/* The caller has set the fields above `unblocked`. `carriers` is indexed by `port->carrier`. */
void net_init(struct net *net, const struct settings *settings, struct carrier *const carriers[]);
void net_destroy(struct net *net);

/* Tells the switches and the neighbours where our addresses now are. */
void net_announce(struct net *net);

/* Returns how many it wrote to `packets`: TCP and UDP with good checksums, and complaints. */
size_t net_receive(struct net *net, const struct rx_frame frames[], size_t count,
                   struct packet packets[]);

bool interface_has(const struct interface *interface, const struct address *address);
bool net_has(const struct net *net, const struct address *address);

/* Whether it is to one of our addresses, or to a port that we intercept. */
bool net_serves(const struct net *net, const struct packet *packet);

/* Queues a frame with only its link header. It is sent by net_flush() or a later call. */
struct tx_frame *net_start_frame(struct interface *interface, struct mac to, uint16_t type);

/* Queues an IP packet. The caller adds a transport header and payload, then ends it. Until the next
 * frame is started, it may add more payload and end it again. */
struct tx_frame *net_start_packet(const struct path *path);
void net_end_packet(const struct path *path, struct tx_frame *frame, uint8_t protocol);

static inline bool net_can_repeat(const struct interface *interface) {
    return interface->queued < BURST;
}

/* Queues a frame with the ended headers of `last`, which was queued just before. They need to be
 * ended again only for a payload of another length. */
static inline struct tx_frame *net_repeat_packet(struct interface *interface,
                                                 struct tx_frame *last) {
    struct tx_frame *frame =
        memcpy(&interface->queue[interface->queued++], last, offsetof(struct tx_frame, pieces));
    frame->piece_count = 0;
    frame->payload_len = 0;
    return frame;
}

static inline uint64_t address_hash(const struct net *net, const struct address *address) {
    return mix(&net->seed, address->halves[0], address->halves[1]);
}

static inline struct path path_back(const struct packet *packet) {
    return (struct path){packet->interface, packet->ether->from, &packet->to, &packet->from, 0};
}

static inline uint16_t ip_header_size(const struct address *address) {
    return address_is_ipv4(address) ? sizeof(struct ipv4_header) : sizeof(struct ipv6_header);
}

/* The bytes that one packet to `to` can carry above IP. */
static inline uint16_t net_payload_max(const struct interface *interface,
                                       const struct address *to) {
    return interface->carrier->mtu - ip_header_size(to);
}

/* False while every port is backed up. */
static inline bool net_can_send(const struct net *net) {
    for (uint32_t i = 0; i < net->interface_count; i++)
        if (likely(!net->interfaces[i].carrier->backed_up))
            return true;
    return false;
}

void net_flush(struct net *net);
