/* TLS handshakes, between the workers and the handshake service.
 *
 * A worker puts what the peer has sent in a message. The service adds what is to be sent back, and
 * at the end the traffic secrets. So a handshake takes two or three messages. Each worker has one
 * ring of them, in a mapping that is in no file and no core dump. */
#pragma once

#include "cache/rules/site.h"

#define HANDSHAKE_MESSAGES 64 /* in a worker's ring */
#define HANDSHAKES_MAX 4096   /* that the service keeps the state of, for each worker */
#define HANDSHAKE_INPUT_MAX (20 * KIB)
#define HANDSHAKE_OUTPUT_MAX (48 * KIB)
/* The name by which one node asks another for its identity. */
#define NODE_SERVER_NAME "node.umbel.invalid"
#define TLS_FILE_BYTES 256
#define TLS_PLAINTEXT_MAX 16384

enum tls_cipher { TLS_AES_128_GCM, TLS_AES_256_GCM, TLS_CHACHA20_POLY1305 };

/* For one direction. TLS 1.3 has only the secret, and TLS 1.2 only the key and the IV. */
struct traffic_secret {
    uint8_t secret[48], key[32], iv[12];
    uint64_t sequence; /* of the next record */
};

struct tls_session {
    bool is_1_3, is_resumed, is_h2;
    uint8_t cipher;
    uint16_t plaintext_max; /* in a record that we send */
    uint64_t node;          /* the id that the other end has proved, or 0 */
    struct traffic_secret sending, receiving;
};

/* The files that one side of a handshake needs. A path that is not used is empty. */
struct tls_files {
    struct key_pair_files {
        char certificate[TLS_FILE_BYTES], key[TLS_FILE_BYTES];
    } pairs[2];
    char authorities[TLS_FILE_BYTES]; /* a client's; if it is empty, the system's are used */
};

struct handshake_order {
    bool is_client;
    bool is_between_nodes;   /* the first key is then a node's identity */
    bool speaks_h2;          /* a server also, and a client only */
    char name[HOST_MAX + 1]; /* the server's, in lower case */
    uint64_t server;         /* a client's hash of its address; 0 to resume no session */
    uint64_t edition;        /* changes with what the files hold */
    struct tls_files files;
};

/* Each takes an order that was zeroed. */
void order_files(struct handshake_order *order, const struct site *site, bool is_client);
void order_identity(struct handshake_order *order, const char *path, uint64_t own_id,
                    bool is_client);
void order_name(struct handshake_order *order, struct text name);

enum handshake_outcome {
    HANDSHAKE_GOES_ON,
    HANDSHAKE_DONE,
    HANDSHAKE_FAILED,
    HANDSHAKE_UNTRUSTED, /* these three are about the peer's certificate */
    HANDSHAKE_EXPIRED,
    HANDSHAKE_WRONG_NAME,
};

/* In TLS 1.3 a server's ticket comes after the handshake, in a record that the worker passes on. */
enum message_kind { MESSAGE_FIRST, MESSAGE_LATER, MESSAGE_TICKET };

struct handshake_message {
    /* The worker's part. A place's earlier handshake is forgotten when another begins there. */
    uint32_t place, input_len;
    uint64_t id;
    uint8_t kind;
    struct handshake_order order; /* if it is the first */

    /* The service's part. One that a dead service had taken may be what killed it, and fails. */
    bool is_taken; /* cleared by the worker */
    uint32_t outcome, consumed, output_len;
    struct tls_session session; /* when it is done; the worker wipes it */

    char input[HANDSHAKE_INPUT_MAX], output[HANDSHAKE_OUTPUT_MAX];
};

/* Each cursor has one writer, and moves after its message is whole, so either side may be killed.
 */
struct handshake_ring {
    alignas(CACHE_LINE) uint32_t asked, collected;
    uint64_t last_id;
    alignas(CACHE_LINE) uint32_t answered;
    uint64_t heartbeat;
    uint32_t thread; /* of the service, which serves it */
    struct handshake_message messages[HANDSHAKE_MESSAGES];
};

struct handshake_rings {
    struct {
        alignas(CACHE_LINE) uint32_t is_asleep; /* a futex */
    } threads[64];
    struct handshake_ring of_worker[];
};

static inline size_t handshake_rings_size(uint32_t worker_count) {
    return sizeof(struct handshake_rings) + worker_count * sizeof(struct handshake_ring);
}

/* For a worker that has moved `asked`. It makes a system call only if the thread is asleep. */
void handshake_thread_wake(struct handshake_rings *rings, uint32_t worker);

/* For the service. Returns when any of the thread's rings has a message, or after `longest`. */
void handshake_thread_sleep(struct handshake_rings *rings, uint32_t worker_count, uint32_t thread,
                            tick_t longest);
