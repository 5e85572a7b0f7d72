/* An HTTP/2 client in a scenario. A test may have it send any frame. It fails the test if the cache
 * sends what RFC 9113 forbids: a frame too long or past a window, an unused flag, a frame on a
 * stream that has ended, a malformed response, a push, or a GOAWAY that names a later stream. */
#pragma once

#include "dataplane/http/h2/frame.h"
#include "dataplane/http/h2/hpack.h"
#include "tests/sim/harness/sites.h"
#include "tests/sim/harness/tls.h"

#define NO_CODE UINT32_MAX

struct h2_exchange {
    uint32_t id;
    int64_t window;
    uint32_t reset_code; /* NO_CODE unless the cache has reset it */
    bool has_ended, is_cancelled;
    bool is_paused; /* its window is not opened again */
    unsigned interim_count;
    uint64_t ended_as;       /* 1 if it was the first to end, and so on */
    struct bytes head, body; /* the head is as HTTP/1.1 would write it */
    struct message message;
};

struct h2_client {
    struct sim *sim;
    struct peer *peer;
    nghttp2_hd_deflater *encoder;
    nghttp2_hd_inflater *decoder;
    struct h2_exchange **exchanges; /* by half the id */
    size_t exchange_count;
    uint32_t next_id;
    int64_t window, initial_window;
    bool keeps_windows_shut, ignores_pings;
    bool has_settings;
    unsigned settings_acks, ping_acks, goaway_count;
    uint32_t goaway_id, goaway_code;      /* of the latest; the code is NO_CODE before that */
    uint64_t ended_count, returned_bytes; /* the second are of the cache's connection window */
    char ping[8];
    struct bytes block;
    uint8_t block_flags;
    uint32_t block_id;
};

/* By prior knowledge, or by ALPN if `choice` is not NULL. The first has sent nothing. */
struct h2_client *h2_client_connect(struct sim *sim, const struct tls_choice *choice);
struct h2_client *h2_client_open(struct sim *sim, const struct tls_choice *choice);
void h2_client_free(struct h2_client *client);

void h2_client_send(struct h2_client *client, enum h2_type type, uint8_t flags, uint32_t id,
                    struct text payload);
void h2_client_send_number(struct h2_client *client, enum h2_type type, uint32_t id,
                           uint32_t number);
void h2_client_set(struct h2_client *client, enum h2_setting setting, uint32_t value);
void h2_client_widen(struct h2_client *client, struct h2_exchange *exchange, uint32_t bytes);
void h2_client_cancel(struct h2_client *client, struct h2_exchange *exchange);
void h2_client_resume(struct h2_client *client, struct h2_exchange *exchange);

/* Fields are parted by '|', and a name from its value by the first '='. Valid until the next call.
 */
struct text h2_client_encode(struct h2_client *client, struct text fields);

/* For a stream that the test has begun, or will, with frames of its own. */
struct h2_exchange *h2_client_exchange(struct h2_client *client, uint32_t id);

struct h2_exchange *h2_client_begin(struct h2_client *client, struct text fields, bool ends);

/* `url` is a host and a path. `more` is empty, or starts with '|'. */
struct h2_exchange *h2_client_ask(struct h2_client *client, const char *method, const char *url,
                                  const char *more, bool ends);

static inline struct h2_exchange *h2_client_get(struct h2_client *client, const char *url,
                                                const char *more) {
    return h2_client_ask(client, "GET", url, more, true);
}

/* Reads what has come. */
void h2_client_read(struct h2_client *client);

/* So much time passes, and it reads meanwhile. */
void h2_client_advance(struct h2_client *client, tick_t span);

/* The response once it is whole, or has been cut; NULL until then. */
const struct message *h2_client_take(struct h2_client *client, struct h2_exchange *exchange);

/* Waits for it, and has the origin serve the asset meanwhile unless that is NULL. */
const struct message *h2_client_await(struct h2_client *client, struct h2_exchange *exchange,
                                      const struct asset *asset);
