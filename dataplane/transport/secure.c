#include "dataplane/transport/secure.h"

#include "dataplane/tls/hello.h"

static struct transports *transports_of(const struct tls_conn *tls) {
    return CONTAINER_OF(tls->all, struct transports, handshakes.conns);
}

static struct text name_of(const struct tls_conn *tls) {
    return (struct text){tls->name, tls->name_len};
}

static void drop_client(struct tls_conn *tls) {
    transports_forget_client(transports_of(tls), plain_transport(tls->tcp));
    tcp_close(tls_conn_destroy(tls));
}

static void refuse(struct tls_conn *tls, enum tls_alert why) {
    struct plain_alert alert = plain_alert(why);
    transports_of(tls)->stats->tls_refused++;
    tcp_write(tls->tcp, BYTES_OF(&alert));
    drop_client(tls);
}

/* NULL if a reload has taken it away. */
static const struct listener *listener_of(const struct tls_conn *tls) {
    const struct listener *listener =
        listener_on(transports_of(tls)->settings, tls->tcp->local.port);
    return listener != NULL && listener->tls != tls->is_between_nodes ? listener : NULL;
}

static void hand_over(struct transports *transports, struct tcp_conn *conn,
                      const struct listener *listener) {
    struct transport transport = {conn};
    struct task *owner = transports->acceptor->accept(transports->acceptor, transport, listener);
    transport_set_owner(transport, owner);
    task_wake(transports->loop, owner);
}

void secure_handshake_ended(struct tls_conn *tls) {
    if (tls->is_open && listener_of(tls) != NULL)
        hand_over(transports_of(tls), tls->tcp, listener_of(tls));
    else
        drop_client(tls);
}

/* The site whose certificate is shown. NULL if there is none. */
static const struct site *site_of(const struct tls_conn *tls, const struct listener *listener) {
    const struct sites *sites = &transports_of(tls)->settings->sites;
    if (tls->name_len > 0)
        return site_for_host(sites, name_of(tls));
    return listener->default_site[0] != '\0' ? site_named(sites, text_of(listener->default_site))
                                             : NULL;
}

bool secure_covers(struct transport transport, struct text host) {
    const struct tls_conn *tls = transport.conn->tls;
    if (likely(text_equal_nocase(name_of(tls), host)))
        return true;
    /* No other site's certificate will do, nor one that a reload has replaced. */
    const struct site *site = site_for_host(&transports_of(tls)->settings->sites, host);
    return site != NULL && has_certificate(site) && site->tls.edition == tls->identity &&
           certificate_covers(site, host);
}

bool secure_is_current(struct transport transport) {
    const struct tls_conn *tls = transport.conn->tls;
    const struct site *site = listener_of(tls) != NULL ? site_of(tls, listener_of(tls)) : NULL;
    return site != NULL && site->tls.edition == tls->identity;
}

/* A stranger is not worth a signature. */
static bool may_be_served(const struct settings *settings, const struct site *site,
                          const struct address *client) {
    return networks_contain(&site->purge, client) ||
           (site->clients.count > 0 ? networks_contain(&site->clients, client)
                                    : prefix_list_contains(&settings->access.clients, client));
}

static void begin_as_server(struct tls_conn *tls, const struct site *site) {
    struct transports *transports = transports_of(tls);
    struct handshake_order order = {.speaks_h2 = listener_of(tls)->http2};
    order_files(&order, site, false);
    order_name(&order, name_of(tls));
    tls->identity = site->tls.edition;
    handshake_as_server(&transports->handshakes, tls, &order);
}

static struct handshake_order order_for_node(const struct transports *transports, bool is_client) {
    struct handshake_order order = {0};
    order_identity(&order, transports->settings->trust.identity,
                   load_acquire(&transports->handshakes.trust->own_id), is_client);
    return order;
}

static void take_nodes_hello(struct tls_conn *tls) {
    struct handshake_order order = order_for_node(transports_of(tls), false);
    if (text_equal(name_of(tls), TEXT(NODE_SERVER_NAME)))
        handshake_as_server(&transports_of(tls)->handshakes, tls, &order);
    else
        refuse(tls, ALERT_UNRECOGNIZED_NAME);
}

static void take_hello(struct tls_conn *tls, const struct listener *listener) {
    struct transports *transports = transports_of(tls);
    const struct settings *settings = transports->settings;
    const struct site *site = site_of(tls, listener);
    bool is_ours = site != NULL && has_certificate(site) &&
                   (tls->name_len == 0 || certificate_covers(site, name_of(tls)));
    if (is_ours && may_be_served(settings, site, &tls->tcp->remote.address))
        begin_as_server(tls, site);
    else if (is_ours)
        refuse(tls, ALERT_ACCESS_DENIED);
    else if (tls->name_len > 0 && host_table_has(&settings->access.names.table, name_of(tls)))
        hand_over(transports, tls_conn_destroy(tls), listener);
    else
        refuse(tls, ALERT_UNRECOGNIZED_NAME);
}

/* The hello is left in the connection, for the handshake or for the relay. */
static enum hello peek_hello(struct tls_conn *tls) {
    char room[HELLO_MAX];
    struct builder name = BUILDER_ON(tls->name);
    struct cursor start = chain_start(&tls->tcp->incoming);
    size_t len = whole_record_bytes(&tls->tcp->incoming, HELLO_MAX);
    cursor_copy(&start, room, len);
    enum hello hello = hello_server_name((struct text){room, len}, &name);
    tls->name_len = (uint8_t)name.len;
    return hello == HELLO_NAMED && memchr(name.data, '\0', name.len) != NULL ? HELLO_REFUSED
                                                                             : hello;
}

static void await_hello(struct task *task) {
    struct tls_conn *tls = CONTAINER_OF(task, struct tls_conn, timed.task);
    struct tcp_conn *conn = tls->tcp;
    enum hello hello = peek_hello(tls);
    if (conn->error != TCP_OK || listener_of(tls) == NULL || tls->timed.timer.due == 0 ||
        (hello == HELLO_MORE && conn->fin_received))
        drop_client(tls);
    else if (hello == HELLO_REFUSED)
        refuse(tls, ALERT_DECODE_ERROR);
    else if (hello == HELLO_MORE)
        tcp_expect_more(conn);
    else if (tls->is_between_nodes)
        take_nodes_hello(tls);
    else
        take_hello(tls, listener_of(tls));
}

struct task *secure_accept(struct transports *transports, struct tcp_conn *conn) {
    struct tls_conn *tls = tls_conn_create(&transports->handshakes.conns, conn, await_hello);
    timer_set(transports->loop, &tls->timed.timer,
              transports->loop->now + transports->settings->timeouts.handshake);
    return &tls->timed.task;
}

bool secure_accept_node(struct transports *transports, struct transport transport) {
    if (transport_is_secure(transport) ||
        !text_starts(transport_peek(transport), (struct text){&(char){TLS_HANDSHAKE}, 1}) ||
        !secure_has_identity(transports))
        return false;
    task_wake(transports->loop, secure_accept(transports, transport.conn));
    transport.conn->tls->is_between_nodes = true;
    return true;
}

uint64_t security_identity(const struct transports *transports, struct security security) {
    const struct seed *seed = &transports->tcp->net->seed;
    const struct trust_shared *trust = transports->handshakes.trust;
    if (security.is_node) /* so that no connection from before a revocation is used again */
        return mix(seed, load_acquire(&trust->own_id), load_acquire(&trust->revoked_count)) | 1;
    return security.site == NULL ? 0
                                 : mix(seed, mix_text(seed, security.name) + security.is_stranger,
                                       security.site->tls.origins_edition) |
                                       1;
}

static struct handshake_order order_for_origin(const struct transports *transports,
                                               const struct endpoint *remote,
                                               struct security security) {
    struct handshake_order order = {.server = transports_hash(transports, remote) | 1};
    order_files(&order, security.site, true);
    order_name(&order, security.name);
    if (security.is_stranger)
        memset(order.files.pairs, 0, sizeof order.files.pairs);
    return order;
}

struct transport secure_connect(struct transports *transports, const struct endpoint *remote,
                                struct security security, struct payer payer, struct task *owner,
                                enum transport_error *error) {
    struct transport transport = transports_connect(transports, remote, payer, owner, error);
    if ((security.site == NULL && !security.is_node) || !transport_exists(transport))
        return transport;
    struct handshake_order order = security.is_node
                                       ? order_for_node(transports, true)
                                       : order_for_origin(transports, remote, security);
    handshake_as_client(&transports->handshakes, transport.conn, &order,
                        transports->loop->now + transports->settings->timeouts.connect);
    transport.conn->tls->identity = security_identity(transports, security);
    return transport;
}
