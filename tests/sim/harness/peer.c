#include "tests/sim/harness/peer.h"

#include "tests/support/random.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define CONNECTIONS 4096

static char *extend(struct bytes *bytes, size_t len) {
    if (bytes->used == bytes->len)
        bytes->used = bytes->len = 0;
    if (bytes->len + len >= bytes->capacity) {
        bytes->capacity = 2 * (bytes->len + len) + 256;
        bytes->data = reallocarray(bytes->data, bytes->capacity, 1);
    }
    bytes->len += len;
    return bytes->data + bytes->len - len;
}

void bytes_append(struct bytes *bytes, struct text text) {
    memcpy(extend(bytes, text.len), text.data, text.len);
}

struct text bytes_unused(const struct bytes *bytes) {
    return bytes->data != NULL ? (struct text){bytes->data + bytes->used, bytes->len - bytes->used}
                               : TEXT("");
}

void peer_secure(struct peer *peer, SSL_CTX *context) {
    peer->ssl = SSL_new(context);
    SSL_set_bio(peer->ssl, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
    (peer->is_origin ? SSL_set_accept_state : SSL_set_connect_state)(peer->ssl);
    task_wake(&peer->host->stack.loop, &peer->task);
}

static void read_securely(struct peer *peer) {
    struct tcp_conn *conn = peer->conn;
    char room[4096];
    int len;
    for (struct text run; (run = tcp_peek(conn)).len > 0; tcp_consume(conn, run.len))
        BIO_write(SSL_get_rbio(peer->ssl), run.data, (int)run.len);
    while ((len = SSL_read(peer->ssl, room, sizeof room)) > 0)
        bytes_append(&peer->in, (struct text){room, (size_t)len});
    int problem = SSL_get_error(peer->ssl, len), reason = ERR_GET_REASON(ERR_get_error());
    peer->alert = reason > SSL_AD_REASON_OFFSET ? reason - SSL_AD_REASON_OFFSET : 0;
    peer->ended = problem != SSL_ERROR_WANT_READ || tcp_drained(conn);
    peer->reset = peer->ended && problem != SSL_ERROR_ZERO_RETURN;
    ERR_clear_error();
}

static void run_securely(struct peer *peer) {
    struct tcp_conn *conn = peer->conn;
    char room[4096];
    if (!peer->paused && !peer->ended)
        read_securely(peer);
    struct text rest = bytes_unused(&peer->out);
    if (rest.len > 0 && SSL_is_init_finished(peer->ssl) && !peer->reset &&
        SSL_write(peer->ssl, rest.data, (int)rest.len) > 0)
        peer->out.used += rest.len;
    bool closes = peer->closing && (bytes_unused(&peer->out).len == 0 || peer->ended);
    if (closes && !peer->skips_close_notify)
        SSL_shutdown(peer->ssl);
    for (int len; (len = BIO_read(SSL_get_wbio(peer->ssl), room, sizeof room)) > 0;)
        tcp_write(conn, (struct text){room, (size_t)len});
    ERR_clear_error();
    if (closes) {
        tcp_close(conn);
        peer->conn = NULL;
        peer->ended = true;
    }
}

static void run(struct task *task) {
    struct peer *peer = CONTAINER_OF(task, struct peer, task);
    struct tcp_conn *conn = peer->conn;
    if (conn == NULL)
        return;
    if (peer->ssl != NULL) {
        run_securely(peer);
        return;
    }
    for (struct text run; !peer->paused && (run = tcp_peek(conn)).len > 0;
         tcp_consume(conn, run.len))
        bytes_append(&peer->in, run);
    peer->ended = tcp_drained(conn);
    peer->reset = conn->error != TCP_OK && !conn->fin_received;
    for (struct text run;
         (run = text_first(bytes_unused(&peer->out), tcp_send_room(conn))).len > 0 &&
         conn->error == TCP_OK;
         peer->out.used += run.len) {
        bool written = tcp_write(conn, run);
        ASSERT(written);
    }
    if (peer->shutting && bytes_unused(&peer->out).len == 0 && conn->state == TCP_OPEN)
        tcp_shutdown(conn);
    if (peer->closing && (bytes_unused(&peer->out).len == 0 || conn->error != TCP_OK)) {
        tcp_close(conn);
        peer->conn = NULL;
        peer->ended = true;
    }
}

static struct peer *create_peer(struct host *host) {
    struct peer *peer = calloc(1, sizeof *peer);
    peer->task.run = run;
    peer->host = host;
    list_append(&host->peers, &peer->link);
    return peer;
}

static bool listens(struct tcp_service *service, uint16_t port) {
    const struct host *host = CONTAINER_OF(service, struct host, service);
    return ((port >= ORIGIN_PORT && port <= ORIGIN_PORT + 4) || port == host->extra_port ||
            (port == TLS_ORIGIN_PORT && host->origins_context != NULL)) &&
           port != host->closed_port;
}

static struct task *accept_peer(struct tcp_service *service, struct tcp_conn *conn) {
    struct host *host = CONTAINER_OF(service, struct host, service);
    struct peer *peer = create_peer(host);
    peer->conn = conn;
    peer->is_origin = true;
    if (conn->local.port == TLS_ORIGIN_PORT)
        peer_secure(peer, host->origins_context);
    host->accepted++;
    return &peer->task;
}

void host_init(struct host *host, const struct settings *settings, struct carrier *carrier,
               tick_t now, uint64_t seed) {
    const uint64_t secret[2] = {scatter(seed), seed};
    host->service = (struct tcp_service){listens, accept_peer};
    list_init(&host->peers);
    struct stack_setup setup = {.count = 1,
                                .carriers = &carrier,
                                .flow_seed = {{scatter(1), scatter(2), scatter(3), scatter(4)}},
                                .now = now};
    memcpy(setup.secret, secret, sizeof setup.secret);
    static struct settings own;
    own = *settings;
    own.workers.buffers = GIB;
    own.workers.connections = CONNECTIONS;
    own.tcp.resets_per_second = own.icmp.per_second = own.tcp.mss_clamp = 0;
    stack_init(&host->stack, &setup, &own, &host->stats, &host->service);
}

void host_destroy(struct host *host) {
    LIST_EACH(peer, &host->peers, struct peer, link) {
        free(peer->out.data);
        free(peer->in.data);
        free(peer->head.data);
        free(peer->body.data);
        SSL_free(peer->ssl);
        free(peer);
    }
    SSL_CTX_free(host->origins_context);
    stack_destroy(&host->stack);
}

bool host_turn(struct host *host, const struct rx_frame frames[], size_t count, tick_t now) {
    host->stack.loop.now = now;
    host->stack.net.takes_udp = host->hear != NULL;
    stack_receive(&host->stack, frames, count);
    for (size_t i = 0; host->hear != NULL && i < host->stack.datagram_count; i++)
        host->hear(host, &host->stack.datagrams[i]);
    bool busy = loop_run_tasks(&host->stack.loop);
    busy |= stack_send(&host->stack);
    return busy || count > 0;
}

struct peer *peer_connect(struct host *host, const struct endpoint *to) {
    struct peer *peer = create_peer(host);
    enum tcp_error error;
    peer->conn = tcp_connect(&host->stack.tcp, to, (struct payer){0}, &peer->task, &error);
    ASSERT(peer->conn != NULL);
    return peer;
}

static void wake(struct peer *peer) {
    task_wake(&peer->host->stack.loop, &peer->task);
}

void peer_send(struct peer *peer, struct text bytes) {
    bytes_append(&peer->out, bytes);
    wake(peer);
}

void peer_print(struct peer *peer, const char *format, ...) {
    char *text;
    va_list arguments;
    va_start(arguments, format);
    int len = vasprintf(&text, format, arguments);
    va_end(arguments);
    peer_send(peer, (struct text){text, (size_t)len});
    free(text);
}

void peer_send_pattern(struct peer *peer, uint64_t id, uint64_t offset, size_t len) {
    pattern_write(extend(&peer->out, len), id, offset, len);
    wake(peer);
}

void peer_send_chunk(struct peer *peer, uint64_t id, uint64_t offset, size_t len) {
    peer_print(peer, "%zx\r\n", len);
    peer_send_pattern(peer, id, offset, len);
    peer_print(peer, "\r\n");
}

void peer_pause(struct peer *peer, bool paused) {
    peer->paused = paused;
    wake(peer);
}

void peer_close(struct peer *peer) {
    peer->closing = true;
    wake(peer);
}

void peer_shutdown(struct peer *peer) {
    peer->shutting = true;
    wake(peer);
}

void peer_reset(struct peer *peer) {
    if (peer->conn != NULL)
        tcp_abort(peer->conn);
    peer->conn = NULL;
    peer->ended = peer->reset = true;
}

static bool take_head(struct peer *peer, enum method method) {
    struct message *message = &peer->message;
    enum head_kind kind = peer->is_origin ? HEAD_REQUEST : HEAD_RESPONSE;
    struct head head;
    head_start(&head, kind);
    enum parse result = head_parse(&head, bytes_unused(&peer->in));
    ASSERT(result != PARSE_REFUSED); /* the cache never writes what it would not read */
    if (result == PARSE_MORE)
        return false;
    peer->head.len = peer->body.len = 0;
    bytes_append(&peer->head, text_first(bytes_unused(&peer->in), head.len));
    peer->in.used += head.len;
    message->text = bytes_unused(&peer->head);
    head_start(&message->head, kind);
    head_parse(&message->head, message->text);
    peer->framing = peer->is_origin ? head.body : response_body(&head, method);
    return true;
}

const struct message *peer_take(struct peer *peer, enum method method) {
    struct message *message = &peer->message;
    struct body *framing = &peer->framing;
    if (!peer->in_body && !(peer->in_body = take_head(peer, method))) {
        if (!peer->ended)
            return NULL;
        *message = (struct message){.text = TEXT_INIT(""), .body = TEXT_INIT("")};
        return message;
    }
    for (;;) {
        peer->in.used += body_skip_framing(framing, bytes_unused(&peer->in));
        struct text content = text_first(bytes_unused(&peer->in), body_expects(framing));
        if (content.len == 0)
            break;
        bytes_append(&peer->body, content);
        body_advance(framing, content.len);
        peer->in.used += content.len;
    }
    ASSERT(!body_malformed(framing));
    message->body = bytes_unused(&peer->body);
    message->whole =
        body_ended(framing) || (framing->framing == FRAMING_CLOSE && peer->ended && !peer->reset);
    peer->in_body = !message->whole && !peer->ended;
    return peer->in_body ? NULL : message;
}
