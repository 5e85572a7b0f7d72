#include "dataplane/net/udp.h"

#include "dataplane/net/route.h"

static bool send_on(const struct path *path, struct udp_header ports, struct text header,
                    struct text rest) {
    size_t len = sizeof ports + header.len + rest.len;
    if (len > net_payload_max(path->interface, path->to))
        return false;
    struct tx_frame *frame = net_start_packet(path);
    ports.length = be16((uint16_t)len);
    *(struct udp_header *)frame_push(frame, sizeof ports) = ports;
    memcpy(frame_push(frame, header.len), header.data, header.len);
    if (rest.len > 0)
        frame_add_bytes(frame, rest);
    net_end_packet(path, frame, PROTOCOL_UDP);
    return true;
}

bool udp_reply(const struct packet *packet, struct text header, struct text rest) {
    const struct udp_header *asked = udp_header_of(packet);
    struct path path = path_back(packet);
    return send_on(&path, (struct udp_header){.from = asked->to, .to = asked->from}, header, rest);
}

bool udp_send(struct net *net, uint16_t from_port, const struct endpoint *to, struct text header,
              struct text rest) {
    struct ip_route route;
    struct neighbour *next_hop = ip_route_find(net, &to->address, NULL, &route)
                                     ? neighbour_get(route.interface, route.next_hop)
                                     : NULL;
    if (next_hop == NULL)
        return false;
    neighbour_solicit(next_hop);
    struct path path = {route.interface, next_hop->mac, route.source, &to->address, 0};
    bool known = next_hop->state == NEIGHBOUR_KNOWN;
    neighbour_put(next_hop);
    return known &&
           send_on(&path, (struct udp_header){.from = be16(from_port), .to = be16(to->port)},
                   header, rest);
}
