/* TLS in a scenario. The far end is OpenSSL, so each record is checked by other code than ours.
 *
 * The cache's TLS listener is on port 443, and a TLS origin on 8443. */
#pragma once

#include "tests/sim/harness/sim.h"
#include "tests/support/fixtures.h"

#include <openssl/ssl.h>

#define TLS_PORT 443
#define SECURE_ORIGIN "\"https://origin.test:8443\""

/* Three of TLS 1.3, and then three of TLS 1.2. */
#define TLS_SUITE_COUNT 6
extern const char *const tls_suites[TLS_SUITE_COUNT];

/* A self-signed certificate and its key, in one file that lasts as long as the process. `names` is
 * as in "DNS:a.test,IP:192.0.2.1". It expires so many days from now. */
const char *make_identity(const char *names, int days);

struct tls_choice {
    const char *name;  /* that is sent, or NULL */
    const char *suite; /* of either version, which then is the only one offered; or NULL */
    SSL_SESSION *session;
    uint8_t fragment_code; /* RFC 6066, 4 */
};

struct peer *tls_client_open(struct sim *sim, struct tls_choice choice);

/* Origins on 8443 show that identity from now on. */
void tls_origins_use(struct sim *sim, const char *identity, const char *suite);

/* Until it is done, or has failed. Returns whether it is done. */
bool await_handshake(struct sim *sim, struct peer *client);

/* The cache's end of a client's connection. */
struct tls_conn *cache_side_of(struct sim *sim, const struct peer *client);

/* Has the cache change each key after so many records, until its data plane is restarted. */
void tls_limit_keys(struct sim *sim, uint64_t records);

/* Fails the test if any place in a TLS stream from the cache ever has two values. OpenSSL takes
 * each record only under the next nonce, so no nonce has then sealed two plaintexts. Starts zeroed.
 */
struct nonce_watch {
    struct watched_stream *newest;
    uint64_t repeated; /* bytes */
};

void nonce_watch_begin(struct nonce_watch *watch, struct sim *sim);
void nonce_watch_end(struct nonce_watch *watch);
