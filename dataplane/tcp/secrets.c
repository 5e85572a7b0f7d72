#include "dataplane/tcp/secrets.h"

#include "dataplane/tcp/internal.h"

#include <sodium.h>

#define PORT_STEP_MAX 8

enum use { FOR_NUMBERS, FOR_COOKIE, FOR_PORT };
enum { MSS_BITS = 7, SACK_BIT = 8, SCALE_SHIFT = 4, NO_SCALE = 15, OPTION_BITS = 0xff };

/* The usual ones, for IPv6 and IPv4 over PPPoE and Ethernet among them. */
static const uint16_t cookie_sizes[MSS_BITS + 1] = {MSS_MIN, MSS_DEFAULT, 1220, 1360,
                                                    1432,    1440,        1452, 1460};

static uint64_t secret_hash(const struct tcp *tcp, const uint64_t words[], size_t count) {
    uint64_t hash;
    crypto_shorthash((uint8_t *)&hash, (const uint8_t *)words, count * sizeof *words, tcp->secret);
    return hash;
}

static uint64_t hash_connection(const struct tcp *tcp, enum use use, const struct endpoint *remote,
                                const struct endpoint *local, uint64_t more) {
    const uint64_t *a = remote->address.halves, *b = local->address.halves;
    uint64_t words[] = {
        a[0], a[1], b[0], b[1], (uint64_t)use << 32 | (uint64_t)remote->port << 16 | local->port,
        more};
    return secret_hash(tcp, words, COUNT_OF(words));
}

struct first_numbers first_numbers(const struct tcp *tcp, const struct endpoint *remote,
                                   const struct endpoint *local) {
    uint64_t hash = hash_connection(tcp, FOR_NUMBERS, remote, local, 0);
    return (struct first_numbers){(seq_t)(hash + tcp->loop->now / 4) | tcp->first_seq_bits,
                                  (uint32_t)(hash >> 32)};
}

uint32_t next_port_number(struct tcp *tcp, const struct endpoint *remote) {
    uint64_t hash = hash_connection(tcp, FOR_PORT, remote, &(struct endpoint){0}, 0);
    uint64_t *walk = &tcp->port_walks[(hash >> 32) % COUNT_OF(tcp->port_walks)];
    *walk += 1 + secret_hash(tcp, (uint64_t[]){*walk ^ hash}, 1) % PORT_STEP_MAX;
    return (uint32_t)(hash + *walk);
}

uint64_t tcp_unguessable(struct tcp *tcp) {
    return secret_hash(tcp, (uint64_t[]){tcp->draws++, 0}, 2);
}

static seq_t sign(const struct tcp *tcp, const struct segment *syn, uint32_t options, tick_t when) {
    uint64_t more = when / COOKIE_PERIOD << 40 | (uint64_t)options << 32 | syn->seq;
    return ((seq_t)hash_connection(tcp, FOR_COOKIE, &syn->remote, &syn->local, more) &
            ~OPTION_BITS) |
           options;
}

seq_t cookie_make(const struct tcp *tcp, const struct segment *syn) {
    const struct tcp_options *offered = &syn->options;
    uint32_t size = MSS_BITS;
    while (size > 0 && cookie_sizes[size] > offered_mss(offered))
        size--;
    uint32_t scale = offered->has_scale ? offered->scale : NO_SCALE;
    return sign(tcp, syn, size | (offered->sack_permitted ? SACK_BIT : 0) | scale << SCALE_SHIFT,
                tcp->loop->now);
}

bool cookie_open(const struct tcp *tcp, const struct segment *ack, struct segment *syn) {
    seq_t cookie = ack->ack - 1;
    uint32_t options = cookie & OPTION_BITS;
    *syn = *ack; /* whether it has timestamps shows in the ACK itself */
    syn->seq--;
    syn->options.mss = cookie_sizes[options & MSS_BITS];
    syn->options.sack_permitted = options & SACK_BIT;
    syn->options.has_scale = options >> SCALE_SHIFT != NO_SCALE;
    syn->options.scale = syn->options.has_scale ? (uint8_t)(options >> SCALE_SHIFT) : 0;
    tick_t now = tcp->loop->now;
    return cookie == sign(tcp, syn, options, now) ||
           cookie == sign(tcp, syn, options, excess(now, COOKIE_PERIOD));
}
