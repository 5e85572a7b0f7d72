#include "dataplane/proxy/reports/logging.h"

#include "dataplane/proxy/response.h"

/* When a connection is lost this falls back to what was acknowledged. */
static seq_t queued_to(const struct tcp_conn *conn) {
    return conn->snd_una + conn->outgoing.bytes - fin_acknowledged(conn);
}

void account_open(struct request *request) {
    request->account.began = request->proxy->loop->now;
    request->account.counted_to = queued_to(request->client->conn);
}

void account_bytes(struct request *request) {
    struct account *account = &request->account;
    seq_t now_at = queued_to(request->client->conn);
    int64_t bytes = (int64_t)account->bytes + (int32_t)(now_at - account->counted_to);
    account->bytes = bytes > 0 ? (uint64_t)bytes : 0;
    account->counted_to = now_at;
}

void account_head(struct request *request, struct text response) {
    struct account *account = &request->account;
    const char *blank =
        is_logging(request->proxy) ? memmem(response.data, response.len, "\r\n\r\n", 4) : NULL;
    if (blank == NULL)
        return;
    account->status = status_in(response);
    account->head_bytes =
        request->listener.mode == MODE_SNI ? 0 : (uint32_t)(blank + 4 - response.data);
    struct builder type = BUILDER_ON(account->type);
    put(&type, text_first(type_in(text_between(response.data, blank)), type.capacity));
    account->type_len = (uint8_t)type.len;
}

/* The URL is the one that was asked for, and not its key's. NULL if there was none. */
static void write_entry(const struct client *client, struct access *access, const struct head *head,
                        const struct url *url, struct text type) {
    struct proxy *proxy = client->proxy;
    struct builder target = BUILDER_ON(proxy->url_room);
    bool by_hello = url != NULL && head->data == NULL;
    if (url != NULL && (by_hello || head->method == METHOD_CONNECT))
        put_format(&target, "%.*s:%u", TEXT_ARGS(url->authority.host), url->authority.port);
    else if (url != NULL)
        put_url(&target, url);
    struct text said[SAID_COUNT] = {
        [SAID_METHOD] = by_hello               ? TEXT("CONNECT")
                        : head->method_len > 0 ? head_method(head)
                                               : TEXT(""),
        [SAID_URL] = built(&target),
        [SAID_TYPE] = type,
    };
    if (proxy->settings->log.format != LOG_SQUID) {
        said[SAID_REFERER] = field_named(head->fields.lines, TEXT("Referer"));
        said[SAID_AGENT] = field_named(head->fields.lines, TEXT("User-Agent"));
    }
    access->ended = proxy->loop->wall;
    access->client = client->conn->remote.address;
    access->minor_version = head->minor_version;
    proxy->stats->log_dropped += !journal_write(&proxy->view->lane->journal, access, said);
}

void log_request(struct request *request, bool whole) {
    const struct account *account = &request->account;
    if (account->status == 0 && !request->has_url)
        return; /* a connection on which nothing was asked */
    account_bytes(request);
    struct access access = {
        .bytes = account->bytes,
        .body_bytes = excess(account->bytes, account->head_bytes),
        .origin = account->origin,
        .elapsed_ms = (uint32_t)min_of((request->proxy->loop->now - account->began) / MILLISECOND,
                                       UINT32_MAX),
        .status = account->status,
        .result = account->result,
        .hop = account->hop,
        .aborted = !whole,
    };
    write_entry(request->client, &access, &request->asked.head,
                request->has_url ? &request->url : NULL,
                (struct text){account->type, account->type_len});
}

void log_plain_hit(struct client *client, const struct head *head, const struct object *object,
                   size_t head_bytes) {
    struct url url;
    admit_request(client->proxy->settings, client->listener, head, &url);
    uint64_t body_bytes = head->method == METHOD_HEAD ? 0 : object->record.length;
    struct access access = {.bytes = head_bytes + body_bytes,
                            .body_bytes = body_bytes,
                            .status = object->status,
                            .result = RESULT_HIT};
    write_entry(client, &access, head, &url, type_in(object_head(object)));
}
