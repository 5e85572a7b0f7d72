/* Other caches, played by a test. Peer number N, from 1 to 4, is 192.0.2.1N:800N. The origin is 0.
 */
#pragma once

#include "dataplane/peers/icp_wire.h"
#include "tests/sim/harness/sim.h"

#define PEER_WITH(number, keys) "{ address = \"192.0.2.1" #number ":800" #number "\"; " keys " }"
#define SIBLING(number) PEER_WITH(number, "")
#define PARENT(number) PEER_WITH(number, "type = \"parent\"; lookup = \"none\";")
#define PEERS(list) "peers = ( " list " );"

#define PEER_MISS "HTTP/1.1 504 Gateway Timeout\r\nContent-Length: 2\r\n\r\nno"

struct sim *mesh_start(const char *more);

/* Gives the peer a digest that has these paths or URLs, which end with NULL. */
void mesh_claim(struct sim *sim, unsigned number, const char *const paths[]);
#define CLAIM(sim, number, ...) mesh_claim(sim, number, (const char *const[]){__VA_ARGS__, NULL})

/* The next request, which must come to this peer. */
struct peer *await_request_at(struct sim *sim, unsigned number);

/* A client at the peer's address, of the forward listener or of that port. */
struct peer *client_open_from(struct sim *sim, unsigned number);
struct peer *client_open_at(struct sim *sim, unsigned number, uint16_t port);

/* From port 3130 of the peer, or of the clients' host. */
void mesh_send_datagram(struct sim *sim, unsigned number, uint16_t to_port, struct text bytes);

static inline const struct peer_tally *tally_of(const struct sim *sim, unsigned number) {
    return &arena_thread_area(&sim->arena, 0)->peers.tallies[number - 1];
}
