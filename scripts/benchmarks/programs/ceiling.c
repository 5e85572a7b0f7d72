/* The most that a DPDK server could do on a link: it answers every TCP payload with one fixed
 * response, in the request's own buffer, and parses, checks and stores nothing. It takes umbeld's
 * arguments, and opens the first port as umbeld would. */
#include "dataplane/net/checksum.h"
#include "dataplane/net/frame.h"
#include "dataplane/port/grace.h"
#include "scripts/benchmarks/programs/bare_port.h"

#include <rte_cycles.h>
#include <rte_ethdev.h>
#include <rte_launch.h>
#include <signal.h>
#include <stdlib.h>

#define BODY_BYTES 1024

/* The fields of a hit from Umbel, so that the link and the client do the same work for both. */
static const char head[] = "HTTP/1.1 200 OK\r\n"
                           "Server: umbel-load\r\n"
                           "Date: Thu, 01 Jan 1970 00:00:00 GMT\r\n"
                           "Content-Type: application/octet-stream\r\n"
                           "Last-Modified: Thu, 01 Jan 2015 00:00:00 GMT\r\n"
                           "ETag: \"54a48e00-pattern\"\r\n"
                           "Cache-Control: max-age=86400\r\n"
                           "Via: 1.1 edge1 (umbel)\r\n"
                           "Content-Length: 1024\r\n"
                           "Age: 0\r\n"
                           "Cache-Status: edge1; hit\r\n\r\n";

static char response[sizeof head - 1 + BODY_BYTES];
static uint64_t response_sum;
static struct settings_buffer config;
static struct port port;
static bool stopping;
static uint64_t busy_cycles, answers;

struct PACKED tcp_frame {
    struct ether_header ether;
    struct ipv4_header ip;
    struct tcp_header tcp;
    char payload[];
};

/* Each rewrites the frame into its answer, and returns that one's length, or 0 for none. */
static size_t answer_arp(struct arp_message *arp) {
    uint32_t own = address_ipv4(&config.settings.ports.each[0].addresses[0].address);
    if (arp->operation != be16(ARP_REQUEST) || arp->target != own)
        return 0;
    arp->operation = be16(ARP_REPLY);
    arp->target = arp->sender;
    arp->target_mac = arp->sender_mac;
    arp->sender = own;
    arp->sender_mac = port.mac;
    return sizeof(struct ether_header) + sizeof *arp;
}

static size_t answer_tcp(struct tcp_frame *frame) {
    const struct ipv4_header ip = frame->ip;
    const struct tcp_header tcp = frame->tcp;
    uint32_t received = be16(ip.length) - sizeof ip - (size_t)(tcp.words >> 4) * 4;
    uint8_t control = tcp.flags & (TCP_SYN | TCP_FIN);
    if (ip.protocol != PROTOCOL_TCP || tcp.flags & TCP_RST || (received == 0 && control == 0))
        return 0;
    size_t sent = control == 0 ? sizeof response : 0;
    memcpy(frame->payload, response, sent);
    frame->tcp = (struct tcp_header){
        .from = tcp.to,
        .to = tcp.from,
        .seq = tcp.ack, /* the peer remembers for us how much we have sent */
        .ack = be32(be32(tcp.seq) + received + (control != 0)),
        .words = sizeof tcp / 4 << 4,
        .flags = TCP_ACK | (control != 0 ? control : TCP_PSH),
        .window = UINT16_MAX,
    };
    struct address from = address_from_ipv4(ip.to), to = address_from_ipv4(ip.from);
    uint64_t sum = pseudo_header_sum(&from, &to, PROTOCOL_TCP, sizeof tcp + sent);
    sum += sum_of(&frame->tcp, sizeof tcp) + (sent > 0 ? response_sum : 0);
    frame->tcp.checksum = checksum_from(sum);
    frame->ip.from = ip.to;
    frame->ip.to = ip.from;
    frame->ip.length = be16((uint16_t)(sizeof ip + sizeof tcp + sent));
    frame->ip.checksum = 0;
    frame->ip.checksum = checksum_from(sum_of(&frame->ip, sizeof ip));
    return sizeof *frame + sent;
}

static bool answer(struct rte_mbuf *mbuf) {
    struct ether_header *ether = rte_pktmbuf_mtod(mbuf, struct ether_header *);
    size_t len = 0;
    if (ether->type == be16(ETHER_IPV4))
        len = answer_tcp((struct tcp_frame *)ether);
    else if (ether->type == be16(ETHER_ARP))
        len = answer_arp((struct arp_message *)(ether + 1));
    ether->to = ether->from;
    ether->from = port.mac;
    mbuf->pkt_len = mbuf->data_len = (uint16_t)len;
    return len > 0;
}

static int serve(void *unused) {
    (void)unused;
    while (!load_relaxed(&stopping)) {
        struct rte_mbuf *mbufs[BURST];
        grace_note_turn(0);
        uint64_t began = rte_rdtsc();
        uint16_t count = rte_eth_rx_burst(port.device.id, 0, mbufs, BURST), kept = 0;
        for (uint16_t i = 0; i < count; i++) {
            if (answer(mbufs[i]))
                mbufs[kept++] = mbufs[i];
            else
                rte_pktmbuf_free(mbufs[i]);
        }
        uint16_t sent = rte_eth_tx_burst(port.device.id, 0, mbufs, kept);
        busy_cycles += count > 0 ? rte_rdtsc() - began : 0;
        answers += kept;
        while (sent < kept && !load_relaxed(&stopping))
            sent += rte_eth_tx_burst(port.device.id, 0, mbufs + sent, kept - sent);
    }
    return 0;
}

int main(int count, char *words[]) {
    struct error error = {"usage: ceiling -c FILE"};
    sigset_t stop;
    sigemptyset(&stop);
    sigaddset(&stop, SIGTERM);
    sigprocmask(SIG_BLOCK, &stop, NULL);
    if (count != 3 || !bare_port_open(&port, &config, words[2], &error)) {
        log_line("%s", error.message);
        return EXIT_FAILURE;
    }
    memcpy(memset(response, 'x', sizeof response), head, sizeof head - 1);
    response_sum = sum_of(response, sizeof response);
    rte_eal_remote_launch(serve, NULL, lcore_of_worker(0));
    sigwait(&stop, &(int){0});
    store_release(&stopping, true);
    rte_eal_mp_wait_lcore();
    port_close(&port);
    eal_stop();
    printf("busy cycles for each answer: %lu\n", busy_cycles / max_of(answers, 1));
    return EXIT_SUCCESS;
}
