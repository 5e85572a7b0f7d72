#include "dataplane/proxy/services/tunnel.h"

#include "dataplane/proxy/reports/logging.h"
#include "dataplane/proxy/response.h"
#include "dataplane/proxy/upstream/forward.h"
#include "dataplane/tls/hello.h"

enum { RECORD_ALERT = 21, ALERT_FATAL = 2 };
enum { ALERT_ACCESS_DENIED = 49, ALERT_DECODE_ERROR = 50, ALERT_INTERNAL_ERROR = 80 };

void refuse_hello(struct request *request, uint16_t status) {
    uint8_t why = status >= 500   ? ALERT_INTERNAL_ERROR
                  : status == 403 ? ALERT_ACCESS_DENIED
                                  : ALERT_DECODE_ERROR;
    /* The version is TLS 1.2, and the length 2. */
    const uint8_t fatal_alert[] = {RECORD_ALERT, 3, 3, 0, 2, ALERT_FATAL, why};
    request->account.status = status;
    tcp_write(request->client->conn, BYTES_OF(&fatal_alert));
}

static enum step admit_name(struct request *request, struct text name) {
    struct proxy *proxy = request->proxy;
    struct authority *authority = &request->url.authority;
    /* The listener has no origin, so that is free to keep the name. */
    struct builder kept = BUILDER_ON(request->listener.origin);
    put(&kept, name);
    if (!authority_parse(built(&kept), authority) || text_has(name, ":"))
        return refuse(request, 400, "the server's name is malformed");
    authority->port = (uint16_t)request->listener.port;
    request->url.path = TEXT("");
    request->has_url = true;
    if (!is_steered(proxy->settings, authority->host) ||
        ruling_for(&proxy->settings->rules, &request->url)->action == ACTION_DENY)
        return refuse(request, 403, "the name is not in access.names, or a rule denies it");
    request->purpose = PURPOSE_TUNNEL;
    return forward(request, "method");
}

enum step on_read_hello(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct tcp_conn *conn = request->client->conn;
    if (!request->client->permitted)
        return refuse(request, 403, NOT_A_CLIENT);
    for (struct text bytes; request->asked.len < HELLO_MAX && (bytes = tcp_peek(conn)).len > 0;
         tcp_consume(conn, bytes.len))
        if (!head_append(&request->asked, &proxy->head_buffers, bytes))
            return refuse(request, 503, "too many large hellos are in progress");
    char room[HOST_MAX];
    struct builder name = BUILDER_ON(room);
    enum hello hello = hello_server_name(kept_bytes(&request->asked), &name);
    tick_t limit = proxy->settings->timeouts.request_head;
    if (hello == HELLO_MORE && !tcp_drained(conn))
        return has_waited(request, limit) ? refuse(request, 408, "the hello was too slow")
                                          : park(request, limit);
    return hello == HELLO_NAMED ? admit_name(request, built(&name))
                                : refuse(request, 400, "there is no hello with a server's name");
}

enum step begin_tunnel(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct builder out = BUILDER_ON(proxy->head_room);
    const struct head *answer = &request->answer.head;
    if (request->purpose != PURPOSE_TUNNEL) {
        put_status_line(&out, answer);
        put_fields(&out, &answer->fields, FIELD_BIT(CONTENT_LENGTH));
        put_upgrade(&out, answer);
    } else {
        put(&out, TEXT("HTTP/1.1 200 Connection established\r\n"));
    }
    put_via(&out, proxy, 1);
    put(&out, TEXT("\r\n"));
    account_head(request, built(&out));
    request->account.result = RESULT_TUNNEL;
    bool queued = request->listener.mode == MODE_SNI
                      ? tcp_write(request->upstream.conn, kept_bytes(&request->asked))
                      : tcp_write(request->client->conn, built(&out));
    if (!queued)
        return refuse(request, 503, OUT_OF_BUFFERS);
    proxy->stats->tunnels++;
    request->keep_alive = false;
    return go(request, REQUEST_TUNNEL);
}

static enum pump carry(struct request *request, struct tcp_conn *from, struct tcp_conn *to,
                       uint64_t *counter) {
    uint64_t before = *counter;
    enum pump result =
        body_pump(&(struct body){.framing = FRAMING_CLOSE}, from, to, FRAMING_CLOSE, counter);
    if (*counter != before)
        request->since = request->proxy->loop->now;
    if (result == PUMP_DONE)
        tcp_shutdown(to);
    return result;
}

enum step on_tunnel(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct tcp_conn *client = request->client->conn, *server = request->upstream.conn;
    enum pump up = carry(request, client, server, &proxy->stats->tunnel_bytes_up);
    enum pump down = carry(request, server, client, &proxy->stats->tunnel_bytes_down);
    if (down == PUMP_DONE && (up == PUMP_DONE || server->error != TCP_OK)) {
        tcp_close(server);
        request->upstream.conn = NULL;
        return complete(request);
    }
    /* A reset is passed on, but only after the bytes that came before it. */
    if ((down == PUMP_CUT && client->outgoing.bytes == 0) ||
        has_waited(request, proxy->settings->timeouts.tunnel))
        return break_off(request);
    bool polling = down == PUMP_CUT || up == PUMP_NEEDS_BUFFERS || down == PUMP_NEEDS_BUFFERS;
    return polling ? poll_later(request) : park(request, proxy->settings->timeouts.tunnel);
}
