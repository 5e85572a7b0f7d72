#include "control/tls/service.h"

#include "cache/base/memory.h"
#include "cache/base/ring.h"
#include "control/tls/contexts.h"
#include "control/tls/key_log.h"
#include "control/tls/nodes.h"
#include "control/tls/resumption.h"
#include "control/tls/secrets.h"
#include "control/tls/tickets.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <sodium.h>

#define SWEEP_EVERY (60 * SECOND)
#define CONTEXT_LIFE (3600 * SECOND) /* since its last use */
#define TICKET_WAITS 256

/* As ALPN writes them. */
#define ALPN_H2 "\x02h2"
#define ALPN_H1 "\x08http/1.1"
#define ALPN_OLDER ALPN_H1 "\x08http/1.0"

/* A handshake in progress. No worker says when it has given one up. */
struct place {
    struct tls_service *service;
    SSL *ssl; /* NULL if it is vacant */
    uint64_t id;
    tick_t began;
    struct noted_secrets secrets;
    bool speaks_h2, is_between_nodes;
    bool resumes; /* as a client */
    struct session_scope scope;
};

/* Those of one worker. */
struct places {
    struct place in_progress[HANDSHAKES_MAX];
    struct place awaiting_ticket[TICKET_WAITS]; /* by id */
};

struct tls_service {
    struct handshake_rings *rings;
    uint32_t thread, worker_count;
    wall_t wall;
    tick_t swept_at, configured_at, longest_handshake;
    struct key_log key_log;
    struct ticket_source tickets;
    struct contexts contexts;
    struct origin_sessions sessions;
    struct places *places[WORKERS_MAX];
};

static struct place *place_of(const SSL *ssl) {
    return SSL_get_app_data(ssl);
}

static void on_secret(const SSL *ssl, const char *line) {
    struct place *place = place_of(ssl);
    secrets_note_line(&place->secrets, line);
    key_log_add(&place->service->key_log, line);
}

static void on_message(int is_sent, int version, int content_type, const void *bytes, size_t len,
                       SSL *ssl, void *unused) {
    (void)version, (void)unused;
    if (is_sent)
        secrets_note_sent(&place_of(ssl)->secrets, content_type, (struct text){bytes, len});
}

/* 2 has the ticket accepted and another issued. A client uses each only once in TLS 1.3. */
static int on_ticket(SSL *ssl, uint8_t *name, uint8_t *iv, EVP_CIPHER_CTX *cipher, EVP_MAC_CTX *mac,
                     int is_sealing) {
    const struct tls_service *service = place_of(ssl)->service;
    struct ticket_ciphers ticket = {name, iv, cipher, mac};
    if (is_sealing)
        return ticket_begin_sealing(&service->tickets.keys, service->wall, ticket) ? 1 : -1;
    if (!ticket_begin_opening(&service->tickets.keys, service->wall, ticket))
        return 0;
    return SSL_version(ssl) == TLS1_3_VERSION ? 2 : 1;
}

static int choose_protocol(SSL *ssl, const uint8_t **chosen, uint8_t *chosen_len,
                           const uint8_t *offered, unsigned offered_len, void *unused) {
    (void)unused;
    struct text ours = place_of(ssl)->speaks_h2 ? TEXT(ALPN_H2 ALPN_OLDER) : TEXT(ALPN_OLDER);
    return SSL_select_next_proto((uint8_t **)chosen, chosen_len, (const uint8_t *)ours.data,
                                 (unsigned)ours.len, offered, offered_len) == OPENSSL_NPN_NEGOTIATED
               ? SSL_TLSEXT_ERR_OK
               : SSL_TLSEXT_ERR_ALERT_FATAL;
}

static void adopt(SSL_CTX *context, bool is_client) {
    SSL_CTX_set_keylog_callback(context, on_secret);
    SSL_CTX_set_msg_callback(context, on_message);
    if (is_client)
        return;
    SSL_CTX_set_tlsext_ticket_key_evp_cb(context, on_ticket);
    SSL_CTX_set_alpn_select_cb(context, choose_protocol, NULL);
}

struct tls_service *tls_service_create(struct handshake_rings *rings, uint32_t worker_count,
                                       uint32_t thread) {
    struct tls_service *service = memory_zeroed(1, sizeof *service);
    service->rings = rings;
    service->worker_count = worker_count;
    service->thread = thread;
    service->longest_handshake = DAY;
    contexts_init(&service->contexts, adopt);
    for (uint32_t i = 0; i < worker_count; i++)
        if (rings->of_worker[i].thread == thread)
            service->places[i] = memory_zeroed(1, sizeof(struct places));
    return service;
}

static void vacate(struct place *place) {
    SSL_free(place->ssl);
    explicit_bzero(place, sizeof *place);
}

static void vacate_older(struct place places[], size_t count, tick_t begun_before) {
    for (size_t i = 0; i < count; i++)
        if (places[i].ssl != NULL && places[i].began < begun_before)
            vacate(&places[i]);
}

static void sweep(struct tls_service *service, tick_t begun_before, tick_t unused_since,
                  wall_t wall) {
    for (size_t i = 0; i < WORKERS_MAX; i++) {
        if (service->places[i] == NULL)
            continue;
        vacate_older(service->places[i]->in_progress, HANDSHAKES_MAX, begun_before);
        vacate_older(service->places[i]->awaiting_ticket, TICKET_WAITS, begun_before);
    }
    contexts_sweep(&service->contexts, unused_since);
    sessions_sweep(&service->sessions, wall);
}

void tls_service_destroy(struct tls_service *service) {
    sweep(service, UINT64_MAX, UINT64_MAX, INT64_MAX);
    for (size_t i = 0; i < WORKERS_MAX; i++)
        free(service->places[i]);
    key_log_destroy(&service->key_log);
    ticket_source_destroy(&service->tickets);
    free(service);
}

void tls_service_configure(struct tls_service *service, const struct settings *settings,
                           tick_t now) {
    const struct tls_settings *tls = &settings->tls;
    service->configured_at = now;
    service->longest_handshake = max_of(settings->timeouts.handshake, settings->timeouts.connect);
    struct cipher_list *ciphers = &service->contexts.ciphers;
    if (ciphers->count != tls->ciphers.count ||
        memcmp(ciphers->each, tls->ciphers.each, ciphers->count * sizeof *ciphers->each) != 0)
        contexts_sweep(&service->contexts, UINT64_MAX);
    *ciphers = tls->ciphers;
    ticket_source_configure(&service->tickets, settings);
    key_log_configure(&service->key_log, tls);
    if (tls->key_log[0] != '\0' && service->thread == 0)
        log_line("the secrets of every TLS connection are being written to %s", tls->key_log);
}

/* A session is resumed only for the name, the site and the ciphers that it began with. */
static bool begin_as_server(SSL *ssl, const struct handshake_order *order) {
    const struct cipher_list *ciphers = &place_of(ssl)->service->contexts.ciphers;
    char room[sizeof order->name + TLS_FILE_BYTES + sizeof ciphers->each];
    uint8_t scope[SSL_MAX_SID_CTX_LENGTH];
    struct builder both = BUILDER_ON(room);
    put_format(&both, "%s %s", order->name, order->files.pairs[0].certificate);
    put(&both, (struct text){(const char *)ciphers->each, ciphers->count * sizeof *ciphers->each});
    crypto_generichash(scope, sizeof scope, (const uint8_t *)room, both.len, NULL, 0);
    SSL_set_accept_state(ssl);
    return SSL_set_session_id_context(ssl, scope, sizeof scope) == 1;
}

/* An address is checked, but is never sent as a name (RFC 6066, 3). */
static bool begin_as_client(SSL *ssl, const struct handshake_order *order) {
    X509_VERIFY_PARAM *wanted = SSL_get0_param(ssl);
    struct text protocol = order->speaks_h2 ? TEXT(ALPN_H2) : TEXT(ALPN_H1);
    SSL_set_connect_state(ssl);
    SSL_set_alpn_protos(ssl, (const uint8_t *)protocol.data, (unsigned)protocol.len);
    SSL_set_hostflags(ssl, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    if (address_parse(text_of(order->name), &(struct address){0}))
        return X509_VERIFY_PARAM_set1_ip_asc(wanted, order->name) == 1;
    return order->name[0] != '\0' && X509_VERIFY_PARAM_set1_host(wanted, order->name, 0) == 1 &&
           SSL_set_tlsext_host_name(ssl, order->name) == 1;
}

static void begin(struct tls_service *service, struct place *place,
                  const struct handshake_message *message, tick_t now) {
    const struct handshake_order *order = &message->order;
    SSL_CTX *context = contexts_find(&service->contexts, order, now);
    vacate(place);
    if (context == NULL)
        return;
    if (!order->is_client)
        SSL_CTX_set_timeout(context, (long)service->tickets.keys.period);
    *place = (struct place){service,
                            SSL_new(context),
                            message->id,
                            now,
                            .speaks_h2 = order->speaks_h2,
                            .is_between_nodes = order->is_between_nodes,
                            .resumes = order->is_client && order->server != 0};
    if (place->ssl == NULL)
        return;
    SSL_set_app_data(place->ssl, place);
    SSL_set_bio(place->ssl, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
    if (!(order->is_client ? begin_as_client : begin_as_server)(place->ssl, order))
        vacate(place);
    if (place->resumes) {
        place->scope = session_scope_of(order);
        sessions_offer(&service->sessions, &place->scope, place->ssl, service->wall);
    }
}

static enum handshake_outcome failure_of(const SSL *ssl) {
    switch (SSL_get_verify_result(ssl)) {
    case X509_V_OK:
        return HANDSHAKE_FAILED;
    case X509_V_ERR_CERT_HAS_EXPIRED:
    case X509_V_ERR_CERT_NOT_YET_VALID:
        return HANDSHAKE_EXPIRED;
    case X509_V_ERR_HOSTNAME_MISMATCH:
    case X509_V_ERR_IP_ADDRESS_MISMATCH:
        return HANDSHAKE_WRONG_NAME;
    default:
        return HANDSHAKE_UNTRUSTED;
    }
}

/* OpenSSL reads no further than the record that it needs, so what it leaves is the worker's. */
static enum handshake_outcome advance(struct place *place, struct handshake_message *message) {
    BIO *input = SSL_get_rbio(place->ssl), *output = SSL_get_wbio(place->ssl);
    int len = (int)min_of(message->input_len, HANDSHAKE_INPUT_MAX);
    if (len > 0 && BIO_write(input, message->input, len) != len)
        return HANDSHAKE_FAILED;
    int result = SSL_do_handshake(place->ssl);
    bool goes_on = result != 1 && SSL_get_error(place->ssl, result) == SSL_ERROR_WANT_READ;
    message->consumed = (uint32_t)(len - BIO_pending(input));
    if ((size_t)BIO_pending(output) > sizeof message->output)
        return HANDSHAKE_FAILED;
    message->output_len = (uint32_t)BIO_pending(output);
    BIO_read(output, message->output, (int)message->output_len);
    if (result != 1)
        return goes_on ? HANDSHAKE_GOES_ON : failure_of(place->ssl);
    if (!secrets_export(place->ssl, &place->secrets, &message->session))
        return HANDSHAKE_FAILED;
    message->session.node = place->is_between_nodes ? proved_node(place->ssl) : 0;
    return HANDSHAKE_DONE;
}

/* TLS 1.2's ticket is part of the handshake. */
static void await_ticket(struct tls_service *service, struct places *places, struct place *place) {
    struct place *wait = RING_AT(places->awaiting_ticket, place->id);
    if (SSL_version(place->ssl) != TLS1_3_VERSION) {
        sessions_keep(&service->sessions, &place->scope, place->ssl, service->wall);
        return;
    }
    vacate(wait);
    *wait = *place;
    place->ssl = NULL;
    SSL_set_app_data(wait->ssl, wait);
    BIO_reset(SSL_get_rbio(wait->ssl));
}

static void take_ticket(struct tls_service *service, struct places *places,
                        const struct handshake_message *message) {
    struct place *wait = RING_AT(places->awaiting_ticket, message->id);
    if (wait->ssl == NULL || wait->id != message->id)
        return;
    BIO_write(SSL_get_rbio(wait->ssl), message->input,
              (int)min_of(message->input_len, HANDSHAKE_INPUT_MAX));
    if (SSL_get_error(wait->ssl, SSL_read(wait->ssl, &(char){0}, 1)) == SSL_ERROR_WANT_READ)
        sessions_keep(&service->sessions, &wait->scope, wait->ssl, service->wall);
    vacate(wait);
}

/* A handshake that began with an earlier service is unknown to this one, and fails. */
static void answer(struct tls_service *service, struct places *places,
                   struct handshake_message *message, tick_t now) {
    struct place *place = RING_AT(places->in_progress, message->place);
    bool was_taken = __atomic_exchange_n(&message->is_taken, true, __ATOMIC_SEQ_CST);
    message->consumed = message->output_len = 0;
    if (message->kind == MESSAGE_TICKET) {
        take_ticket(service, places, message);
        return;
    }
    if (message->kind == MESSAGE_FIRST && !was_taken)
        begin(service, place, message, now);
    message->outcome =
        place->ssl != NULL && place->id == message->id ? advance(place, message) : HANDSHAKE_FAILED;
    if (message->outcome == HANDSHAKE_DONE && place->resumes)
        await_ticket(service, places, place);
    if (message->outcome != HANDSHAKE_GOES_ON)
        vacate(place);
}

bool tls_service_turn(struct tls_service *service, tick_t now, wall_t wall) {
    bool any = false;
    service->wall = wall;
    ticket_source_tend(&service->tickets);
    for (uint32_t i = 0; i < service->worker_count; i++) {
        struct handshake_ring *ring = &service->rings->of_worker[i];
        if (service->places[i] == NULL)
            continue;
        store_relaxed(&ring->heartbeat, ring->heartbeat + 1);
        if (ring->answered == load_acquire(&ring->asked))
            continue;
        answer(service, service->places[i], RING_AT(ring->messages, ring->answered), now);
        ERR_clear_error();
        store_release(&ring->answered, ring->answered + 1);
        any = true;
    }
    key_log_flush(&service->key_log);
    /* A context that has been used under these settings stays, whatever becomes of its files. */
    if (now >= service->swept_at + SWEEP_EVERY) {
        sweep(service, excess(now, service->longest_handshake),
              min_of(excess(now, CONTEXT_LIFE), service->configured_at), wall);
        service->swept_at = now;
    }
    return any;
}
