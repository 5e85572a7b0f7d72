/* Sealing and opening TLS records, with ipsec-mb's ciphers (RFC 8446, 5.2; RFC 5288; RFC 7905).
 * Thread: any one. No call but the first blocks or allocates. */
#pragma once

#include "cache/arena/handshakes.h"
#include "dataplane/core/chain.h"
#include "dataplane/tls/wire.h"

/* For one direction. */
struct tls_keys {
    uint64_t sequence;
    bool is_1_3;
    uint8_t cipher;
    uint8_t iv[12], key[32], secret[48];
    alignas(CACHE_LINE) char expanded[1280]; /* AES-GCM's tables, in any version of the library */
};

/* Chooses the code for this CPU. Any thread may call it, any number of times. */
void tls_ciphers_init(void);

void tls_keys_init(struct tls_keys *keys, const struct tls_session *session,
                   const struct traffic_secret *secret);

/* Moves on to TLS 1.3's next traffic secret (RFC 8446, 7.2). */
void tls_keys_update(struct tls_keys *keys);

/* What a record takes beyond its plaintext. */
size_t tls_overhead(const struct tls_keys *keys);

struct tls_plaintext {
    enum tls_content type;
    struct cursor start;
    size_t len;
    size_t following; /* bytes after those in the chain, which may be prefetched */
};

/* Appends one record to `out`. `buffers` must have room for it. */
void tls_seal(struct tls_keys *keys, struct tls_plaintext plaintext, struct buffers *buffers,
              struct chain *out);

struct tls_opened {
    enum tls_alert fault; /* 0 if the record is sound; else nothing else is set */
    uint8_t type;
    struct text content;
};

/* `body` is at the rest of a whole record, of at most TLS_RECORD_MAX. The content is in `room`. */
struct tls_opened tls_open(struct tls_keys *keys, const struct tls_header *header,
                           struct cursor body, char room[TLS_RECORD_MAX]);
