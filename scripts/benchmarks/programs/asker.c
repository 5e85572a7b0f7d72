#include "scripts/benchmarks/programs/asker.h"

#include "cache/base/clock.h"
#include "dataplane/net/checksum.h"
#include "dataplane/net/frame.h"
#include "dataplane/port/grace.h"
#include "scripts/benchmarks/programs/bare_port.h"

#include <arpa/inet.h>
#include <rte_ethdev.h>
#include <stdlib.h>

#define WARM_UP (300 * MILLISECOND)
#define LOST_AFTER (50 * MILLISECOND)
#define LINK_WAIT (5 * SECOND)
#define OWN_PORT 3130

struct endpoint server;
static struct rte_ether_addr server_mac;
static struct settings_buffer config;
static struct port port;
static int udp_socket;
static uint64_t asked, answered, lost, wrong;

struct PACKED udp_frame {
    struct ether_header ether;
    struct ipv4_header ip;
    struct udp_header udp;
    char payload[];
};

static void take_answer(struct text answer) {
    answered++;
    wrong += !answer_is_right(answer);
}

static void exchange_by_kernel(size_t room) {
    static char buffers[BURST][DATAGRAM_MAX];
    struct iovec pieces[BURST];
    struct mmsghdr messages[BURST];
    for (size_t i = 0; i < BURST; i++) {
        struct builder out = BUILDER_ON(buffers[i]);
        if (i < room)
            put_question(&out, asked + i);
        pieces[i] = (struct iovec){buffers[i], out.len};
        messages[i] = (struct mmsghdr){.msg_hdr = {.msg_iov = &pieces[i], .msg_iovlen = 1}};
    }
    int count = room > 0 ? sendmmsg(udp_socket, messages, (unsigned)room, 0) : 0;
    asked += count > 0 ? (uint64_t)count : 0;
    for (size_t i = 0; i < BURST; i++)
        pieces[i].iov_len = DATAGRAM_MAX;
    count = recvmmsg(udp_socket, messages, BURST, MSG_DONTWAIT, NULL);
    for (int i = 0; i < count; i++)
        take_answer((struct text){buffers[i], messages[i].msg_len});
}

static void write_frame(struct rte_mbuf *mbuf, uint64_t number) {
    const struct address *own = &config.settings.ports.each[0].addresses[0].address;
    struct udp_frame *frame = rte_pktmbuf_mtod(mbuf, struct udp_frame *);
    struct builder out = {.data = frame->payload, .capacity = DATAGRAM_MAX};
    put_question(&out, number);
    uint16_t len = (uint16_t)(sizeof frame->udp + out.len);
    frame->ether = (struct ether_header){.from = port.mac, .type = be16(ETHER_IPV4)};
    memcpy(&frame->ether.to, &server_mac, sizeof server_mac);
    frame->ip = (struct ipv4_header){.version_and_words = 0x45,
                                     .length = be16(sizeof frame->ip + len),
                                     .ttl = 64,
                                     .protocol = PROTOCOL_UDP,
                                     .from = address_ipv4(own),
                                     .to = address_ipv4(&server.address)};
    frame->ip.checksum = checksum_from(sum_of(&frame->ip, sizeof frame->ip));
    frame->udp = (struct udp_header){be16(OWN_PORT), be16(server.port), be16(len), 0};
    frame->udp.checksum = checksum_from(pseudo_header_sum(own, &server.address, PROTOCOL_UDP, len) +
                                        sum_of(&frame->udp, len));
    mbuf->pkt_len = mbuf->data_len = (uint16_t)(sizeof *frame + out.len);
}

static void exchange_by_port(size_t room) {
    struct rte_mbuf *mbufs[BURST];
    grace_note_turn(0);
    if (room > 0 && rte_pktmbuf_alloc_bulk(port.pools[0], mbufs, (unsigned)room) == 0) {
        for (size_t i = 0; i < room; i++)
            write_frame(mbufs[i], asked + i);
        uint16_t sent = rte_eth_tx_burst(port.device.id, 0, mbufs, (uint16_t)room);
        rte_pktmbuf_free_bulk(mbufs + sent, (unsigned)room - sent);
        asked += sent;
    }
    uint16_t count = rte_eth_rx_burst(port.device.id, 0, mbufs, BURST);
    for (uint16_t i = 0; i < count; i++) {
        const struct udp_frame *frame = rte_pktmbuf_mtod(mbufs[i], const struct udp_frame *);
        if (frame->ether.type == be16(ETHER_IPV4) && frame->ip.protocol == PROTOCOL_UDP)
            take_answer((struct text){frame->payload, be16(frame->udp.length) - sizeof frame->udp});
    }
    rte_pktmbuf_free_bulk(mbufs, count);
}

static void ask_for(tick_t span) {
    tick_t now = clock_ticks(), heard_at = now;
    for (tick_t until = now + span; now < until; now = clock_ticks()) {
        uint64_t before = answered, open = excess(asked, answered + lost);
        (port.started ? exchange_by_port
                      : exchange_by_kernel)(min_of(excess(questions_open_max, open), BURST));
        questions_tend(now);
        if (answered == before && now - heard_at > LOST_AFTER)
            lost += open;
        if (answered != before || now - heard_at > LOST_AFTER)
            heard_at = now;
    }
}

static bool measure(uint64_t seconds, int count, char *questions[], struct error *error) {
    if (!questions_prepare(count, questions, error))
        return false;
    ask_for(WARM_UP);
    uint64_t before = answered;
    ask_for(seconds * SECOND);
    printf("{\"per_second\": %lu, \"lost\": %lu", (answered - before) / seconds, lost);
    print_more_figures();
    puts("}");
    return (wrong == 0 && answered > 0) ||
           fail(error, "%lu of %lu answers were wrong", wrong, answered);
}

static bool open_socket(struct error *error) {
    struct sockaddr_in to = {AF_INET, htons(server.port), {address_ipv4(&server.address)}, {0}};
    udp_socket = socket(AF_INET, SOCK_DGRAM, 0);
    return (udp_socket >= 0 && connect(udp_socket, (struct sockaddr *)&to, sizeof to) == 0) ||
           fail(error, "there is no route to the server");
}

static bool open_port(char *words[], struct error *error) {
    if (rte_ether_unformat_addr(words[1], &server_mac) != 0 ||
        !bare_port_open(&port, &config, words[0], error))
        return false;
    for (tick_t began = clock_ticks();
         !device_is_up(&port.device, &config.settings.ports.each[0].device);)
        if (clock_ticks() - began > LINK_WAIT)
            return fail(error, "the link did not come up");
    return true;
}

int main(int count, char *words[]) {
    struct error error = {"bad arguments; see asker.h"};
    uint64_t seconds, server_port;
    int own = count > 4 && strcmp(words[4], "-") == 0 ? 5 : 6;
    bool done = count >= own && text_to_number(text_of(words[1]), &seconds) && seconds > 0 &&
                address_parse(text_of(words[2]), &server.address) &&
                text_to_number(text_of(words[3]), &server_port);
    server.port = done ? (uint16_t)server_port : 0;
    done = done && (own == 5 ? open_socket(&error) : open_port(words + 4, &error)) &&
           measure(seconds, count - own, words + own, &error);
    if (port.started) {
        port_close(&port);
        eal_stop();
    }
    if (!done)
        log_line("%s", error.message);
    return done ? EXIT_SUCCESS : EXIT_FAILURE;
}
