#include "dataplane/net/arp.h"

#include "dataplane/net/route.h"

static const struct mac broadcast = {{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}};

static void send_message(struct interface *interface, uint16_t operation, uint32_t sender,
                         struct mac target_mac, uint32_t target) {
    struct tx_frame *frame =
        net_start_frame(interface, operation == ARP_REQUEST ? broadcast : target_mac, ETHER_ARP);
    struct arp_message *message = frame_push(frame, sizeof *message);
    *message = (struct arp_message){
        .hardware = be16(ARP_ETHERNET),
        .protocol = be16(ETHER_IPV4),
        .hardware_len = sizeof(struct mac),
        .protocol_len = sizeof sender,
        .operation = be16(operation),
        .sender_mac = interface->carrier->mac,
        .sender = sender,
        .target_mac = target_mac,
        .target = target,
    };
}

void arp_request(struct interface *interface, const struct address *target) {
    const struct address *own =
        interface_has(interface, target) ? target : interface_address_near(interface, target);
    ASSERT(own != NULL);
    send_message(interface, ARP_REQUEST, address_ipv4(own), (struct mac){0}, address_ipv4(target));
}

void arp_receive(struct interface *interface, struct text bytes, bool overheard) {
    const struct arp_message *message = (const struct arp_message *)bytes.data;
    if (bytes.len < sizeof *message || message->hardware != be16(ARP_ETHERNET) ||
        message->protocol != be16(ETHER_IPV4) || message->hardware_len != sizeof(struct mac) ||
        message->protocol_len != sizeof message->sender || mac_is_group(&message->sender_mac)) {
        interface->net->stats->rx_malformed++;
        return;
    }
    struct address sender = address_from_ipv4(message->sender);
    struct address target = address_from_ipv4(message->target);
    bool for_us = interface_has(interface, &target);
    if (interface_has(interface, &sender))
        return;
    if (interface_address_near(interface, &sender) != NULL)
        neighbour_learn(interface, &sender, message->sender_mac, for_us);
    if (for_us && !overheard && message->operation == be16(ARP_REQUEST))
        send_message(interface, ARP_REPLY, message->target, message->sender_mac, message->sender);
}
