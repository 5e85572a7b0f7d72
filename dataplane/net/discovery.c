#include "dataplane/net/discovery.h"

#include "dataplane/net/route.h"

enum { LISTENER_QUERY = 130, SOLICITATION = 135, ADVERTISEMENT = 136, LISTENER_REPORT = 143 };
enum { OPTION_SOURCE_MAC = 1, OPTION_TARGET_MAC = 2 };
enum { FLAG_SOLICITED = 1 << 30, FLAG_OVERRIDE = 1 << 29 };

/* Only a packet that no router has touched can still have it. */
#define ON_LINK_HOP_LIMIT 255
#define EXCLUDING_NO_SOURCE 2

struct PACKED discovery_message {
    struct icmp_header icmp;
    uint8_t target[16];
};

struct PACKED mac_option {
    uint8_t type, eights;
    struct mac mac;
};

struct PACKED group_record {
    uint8_t type, auxiliary;
    uint16_t source_count;
    uint8_t group[16];
};

static const struct address unspecified, all_nodes = {.bytes = {0xff, 2, [15] = 1}},
                                         report_routers = {.bytes = {0xff, 2, [15] = 0x16}};

struct address link_local_address(struct mac mac) {
    const uint8_t *m = mac.bytes;
    return (struct address){
        .bytes = {0xfe, 0x80, [8] = m[0] ^ 2, m[1], m[2], 0xff, 0xfe, m[3], m[4], m[5]}};
}

static struct address solicited_group(const struct address *address) {
    const uint8_t *a = address->bytes;
    return (struct address){.bytes = {0xff, 2, [11] = 1, 0xff, a[13], a[14], a[15]}};
}

static struct path path_to_group(struct interface *interface, const struct address *from,
                                 const struct address *group) {
    const uint8_t *g = group->bytes;
    return (struct path){interface, {{0x33, 0x33, g[12], g[13], g[14], g[15]}}, from, group, 0};
}

static void send_message(const struct path *path, uint8_t type, uint32_t flags,
                         const struct address *target) {
    struct tx_frame *frame = net_start_packet(path);
    struct discovery_message *message = frame_push(frame, sizeof *message);
    message->icmp = (struct icmp_header){.type = type, .rest = be32(flags)};
    memcpy(message->target, target, sizeof message->target);
    *(struct mac_option *)frame_push(frame, sizeof(struct mac_option)) =
        (struct mac_option){type == SOLICITATION ? OPTION_SOURCE_MAC : OPTION_TARGET_MAC, 1,
                            path->interface->carrier->mac};
    net_end_packet(path, frame, PROTOCOL_ICMPV6);
    frame_ipv6(frame)->hop_limit = ON_LINK_HOP_LIMIT;
}

void discovery_solicit(struct interface *interface, const struct address *target) {
    struct address group = solicited_group(target);
    struct path path = path_to_group(interface, interface_address_near(interface, target), &group);
    send_message(&path, SOLICITATION, 0, target);
}

static void advertise_to_all(struct interface *interface, const struct address *own) {
    struct path path = path_to_group(interface, own, &all_nodes);
    send_message(&path, ADVERTISEMENT, FLAG_OVERRIDE, own);
}

static void report_listening(struct interface *interface, const struct address *own) {
    static const uint8_t router_alert[] = {PROTOCOL_ICMPV6, 0, 5, 2, 0, 0, 1, 0};
    struct path path = path_to_group(interface, &interface->link_local, &report_routers);
    struct tx_frame *frame = net_start_packet(&path);
    memcpy(frame_push(frame, sizeof router_alert), router_alert, sizeof router_alert);
    frame->transport_at = (uint8_t)frame->header_len;
    *(struct icmp_header *)frame_push(frame, sizeof(struct icmp_header)) =
        (struct icmp_header){.type = LISTENER_REPORT, .rest = be32(1)};
    struct group_record *record = frame_push(frame, sizeof *record);
    *record = (struct group_record){.type = EXCLUDING_NO_SOURCE};
    memcpy(record->group, solicited_group(own).bytes, sizeof record->group);
    net_end_packet(&path, frame, PROTOCOL_ICMPV6);
    frame_ipv6(frame)->next = PROTOCOL_HOP_OPTIONS;
    frame_ipv6(frame)->hop_limit = 1;
}

static void for_each_address(struct interface *interface,
                             void (*act)(struct interface *, const struct address *)) {
    act(interface, &interface->link_local);
    for (uint32_t i = 0; i < interface->settings.address_count; i++)
        if (!address_is_ipv4(&interface->settings.addresses[i].address))
            act(interface, &interface->settings.addresses[i].address);
}

void discovery_announce(struct interface *interface) {
    for_each_address(interface, report_listening);
    for_each_address(interface, advertise_to_all);
}

bool is_discovery(const struct packet *packet) {
    if (packet->protocol != PROTOCOL_ICMPV6 || !is_icmp(packet) || packet->payload.len == 0)
        return false;
    uint8_t type = (uint8_t)packet->payload.data[0];
    return type == SOLICITATION || type == ADVERTISEMENT || type == LISTENER_QUERY;
}

/* Leaves `*mac` alone if the option is absent. False if the options are malformed. */
static bool find_mac(struct text options, uint8_t type, struct mac *mac) {
    while (options.len > 0) {
        const struct mac_option *option = (const struct mac_option *)options.data;
        if (options.len < sizeof *option || option->eights == 0 || option->eights > options.len / 8)
            return false;
        if (option->type == type)
            *mac = option->mac;
        options = text_after(options, (size_t)option->eights * 8);
    }
    return !mac_is_group(mac);
}

static bool is_own(const struct interface *interface, const struct address *address) {
    return interface_has(interface, address) || address_equal(address, &interface->link_local);
}

static void learn(struct interface *interface, const struct address *address, struct mac mac,
                  bool for_us) {
    if (!is_own(interface, address) && interface_address_near(interface, address) != NULL)
        neighbour_learn(interface, address, mac, for_us);
}

static void answer(const struct packet *packet, const struct address *target, struct mac asker) {
    struct path path = {packet->interface, asker, target, &packet->from, 0};
    if (address_equal(&packet->from,
                      &unspecified)) /* it is checking for a duplicate, and has one */
        advertise_to_all(packet->interface, target);
    else
        send_message(&path, ADVERTISEMENT, FLAG_SOLICITED | FLAG_OVERRIDE, target);
}

static bool receive_message(const struct packet *packet, bool overheard) {
    const struct discovery_message *message =
        (const struct discovery_message *)packet->payload.data;
    if (packet->payload.len < sizeof *message || packet->hop_limit != ON_LINK_HOP_LIMIT ||
        message->icmp.code != 0)
        return false;
    bool asking = message->icmp.type == SOLICITATION;
    struct mac mac = packet->ether->from;
    struct address target;
    memcpy(&target, message->target, sizeof target);
    if (address_is_ipv4(&target) || !address_is_host(&target) || packet->from.bytes[0] == 0xff ||
        !find_mac(text_after(packet->payload, sizeof *message),
                  asking ? OPTION_SOURCE_MAC : OPTION_TARGET_MAC, &mac))
        return false;
    if (!asking) {
        if (be32(message->icmp.rest) & FLAG_OVERRIDE ||
            !neighbour_differs(packet->interface, &target, mac))
            learn(packet->interface, &target, mac, false);
    } else if (is_own(packet->interface, &target)) {
        learn(packet->interface, &packet->from, mac, true);
        if (!overheard)
            answer(packet, &target, mac);
    }
    return true;
}

void discovery_receive(const struct packet *packet, bool overheard) {
    struct net *net = packet->interface->net;
    if ((uint8_t)packet->payload.data[0] != LISTENER_QUERY)
        net->stats->rx_malformed += !receive_message(packet, overheard);
    else if (packet->hop_limit != 1 || !address_is_link_local(&packet->from))
        net->stats->rx_malformed++;
    else if (!overheard && rate_allows(&net->icmp_rate, net->loop->now))
        for_each_address(packet->interface, report_listening);
}
