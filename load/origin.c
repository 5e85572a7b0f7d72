#include "load/origin.h"

#include "cache/rules/date.h"

#define TAG_BYTES_MAX 64

struct client {
    struct task task;
    struct origin *origin;
    struct tcp_conn *conn;
    uint64_t start; /* of its body in the pattern */
    struct range unsent;
    bool closing;
    struct kept_head split;
};

/* The fields that a web server sends with a file, so that a cache has the usual work to do. */
static struct text usual_head(struct origin *origin) {
    wall_t now = origin->loop->wall;
    if (origin->head.len == 0 || origin->head_second != now / 1000) {
        origin->head_second = now / 1000;
        origin->head = BUILDER_ON(origin->head_room);
        put(&origin->head, TEXT("Server: umbel-load\r\nDate: "));
        put_date(&origin->head, now);
        put(&origin->head, TEXT("\r\nContent-Type: application/octet-stream\r\n"
                                "Last-Modified: Thu, 01 Jan 2015 00:00:00 GMT\r\n"
                                "ETag: \"54a48e00-pattern\"\r\n"
                                "Cache-Control: max-age=86400\r\n"));
        if (origin->plan->origin_field.len > 0)
            put_format(&origin->head, "%.*s\r\n", TEXT_ARGS(origin->plan->origin_field));
    }
    return built(&origin->head);
}

/* Empty unless the query is just that one parameter. */
static struct text parameter_in(struct text path, struct text name) {
    text_cut(&path, '?');
    return text_equal(text_cut(&path, '='), name) ? path : TEXT("");
}

static bool find_size(const struct plan *plan, struct text path, uint64_t *size) {
    if (text_to_number(parameter_in(path, TEXT("size")), size))
        return *size <= INT64_MAX;
    *size = plan->body_size;
    return plan->trace == NULL || trace_size_of(plan->trace, path, size);
}

/* Returns the part of the body to send. Any Range but one that can be met is ignored. */
static struct range put_status(struct builder *out, const struct head *request, uint64_t size) {
    struct ranges ranges = {0};
    if (fields_have(&request->fields, FIELD_RANGE) &&
        ranges_parse(field_value(&request->fields, FIELD_RANGE), &ranges)) {
        ranges_resolve(&ranges, size);
        if (ranges.count == 1) {
            put(out, TEXT("HTTP/1.1 206 Partial Content\r\n"));
            put_content_range(out, ranges.each[0], size);
            return ranges.each[0];
        }
    }
    put(out, TEXT("HTTP/1.1 200 OK\r\n"));
    return (struct range){0, size};
}

static bool answer(struct client *client, const struct head *request) {
    struct origin *origin = client->origin;
    struct text path = head_target(request);
    struct url url;
    if (path.data[0] != '/' && url_parse(path, &url) == URL_OK)
        path = url.path;
    char room[sizeof origin->head_room + 256 + TAG_BYTES_MAX + 32];
    struct builder out = BUILDER_ON(room);
    uint64_t size;
    struct range part = {0};
    bool understood = request->method <= METHOD_HEAD && body_ended(&request->body);
    if (!understood) {
        put(&out, TEXT("HTTP/1.1 501 Not Implemented\r\n"));
    } else if (find_size(origin->plan, path, &size)) {
        struct text tag = parameter_in(path, TEXT("tag"));
        part = put_status(&out, request, size);
        put(&out, usual_head(origin));
        if (tag.len > 0)
            put_field(&out, TEXT("Surrogate-Key"), text_first(tag, TAG_BYTES_MAX));
    } else {
        put(&out, TEXT("HTTP/1.1 404 Not Found\r\n"));
    }
    client->closing = !understood || !request->keep_alive || request->minor_version == 0;
    if (origin->plan->is_chunked && part.end > 0) {
        put(&out, TEXT("Transfer-Encoding: chunked"));
    } else {
        put(&out, TEXT("Content-Length: "));
        put_number(&out, part.end - part.start);
    }
    put(&out, client->closing ? TEXT("\r\nConnection: close\r\n\r\n") : TEXT("\r\n\r\n"));
    client->start = path_hash(path);
    client->unsent = request->method == METHOD_GET ? part : (struct range){0};
    origin->requests++;
    origin->bytes += client->unsent.end - client->unsent.start;
    return tcp_write(client->conn, built(&out));
}

/* Each returns false if the connection can go no further. */
static bool send_piece(struct client *client, struct text piece) {
    return tcp_write_pinned(client->conn, piece, &client->origin->pattern_pin);
}

static bool send_chunk(struct client *client, struct text piece) {
    char room[24];
    struct builder size = BUILDER_ON(room);
    bool is_last = client->unsent.start == client->unsent.end;
    put_format(&size, "%zx\r\n", piece.len);
    return tcp_write(client->conn, built(&size)) && send_piece(client, piece) &&
           tcp_write(client->conn, is_last ? TEXT("\r\n0\r\n\r\n") : TEXT("\r\n"));
}

static bool send_body(struct client *client) {
    const struct plan *plan = client->origin->plan;
    struct range *unsent = &client->unsent;
    while (unsent->start < unsent->end && tcp_send_room(client->conn) > 0) {
        struct text piece =
            pattern_at(plan->pattern, client->start, unsent->start, unsent->end - unsent->start);
        unsent->start += piece.len;
        if (!(plan->is_chunked ? send_chunk(client, piece) : send_piece(client, piece)))
            return false;
    }
    return true;
}

static bool serve(struct client *client) {
    struct head_buffers *buffers = client->origin->head_buffers;
    struct tcp_conn *conn = client->conn;
    while (conn->error == TCP_OK && send_body(client)) {
        if (client->unsent.start < client->unsent.end)
            return true;
        if (client->closing || tcp_drained(conn))
            return false;
        if (tcp_peek(conn).len == 0 || tcp_send_room(conn) == 0)
            return true;
        struct head request;
        enum parse result = head_peek(&request, &client->split, buffers, plain_transport(conn));
        if (result == PARSE_MORE)
            continue;
        if (result == PARSE_REFUSED || !answer(client, &request))
            return false;
        head_pass(&request, &client->split, buffers, plain_transport(conn));
    }
    return false;
}

static void run(struct task *task) {
    struct client *client = CONTAINER_OF(task, struct client, task);
    if (serve(client))
        return;
    tcp_close(client->conn); /* the length shows a body that is cut */
    head_reset(&client->split, client->origin->head_buffers, HEAD_REQUEST);
    task_cancel(task);
    pool_give(&client->origin->clients, client);
}

static bool listens(struct tcp_service *service, uint16_t port) {
    return port != 0 && port == CONTAINER_OF(service, struct origin, service)->plan->origin_port;
}

static struct task *accept_client(struct tcp_service *service, struct tcp_conn *conn) {
    struct origin *origin = CONTAINER_OF(service, struct origin, service);
    struct client *client = pool_take(&origin->clients);
    ASSERT(client != NULL); /* there is one for every connection */
    *client = (struct client){.task.run = run, .origin = origin, .conn = conn};
    kept_head_start(&client->split, HEAD_REQUEST);
    return &client->task;
}

void origin_init(struct origin *origin, const struct plan *plan, struct loop *loop,
                 struct head_buffers *head_buffers, uint32_t connections) {
    *origin = (struct origin){.service = {listens, accept_client},
                              .plan = plan,
                              .loop = loop,
                              .head_buffers = head_buffers};
    pool_init(&origin->clients, sizeof(struct client), connections);
}

void origin_destroy(struct origin *origin) {
    pool_destroy(&origin->clients);
}
