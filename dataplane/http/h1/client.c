#include "dataplane/http/h1/client.h"

#include "cache/rules/stored_head.h"

/* The method, the URL with a site's prefix, Host and the body's length. */
#define OWN_LINES_MAX (URL_MAX + HOST_MAX + 512)

static void forget_response(struct h1_client *client) {
    head_reset(&client->kept, client->head_buffers, HEAD_RESPONSE);
    client->response = (struct http_response){.fields = &client->kept.head.fields};
    client->is_answered = client->has_interim = false;
}

void h1_client_init(struct h1_client *client, struct head_buffers *head_buffers,
                    struct charge *holder) {
    client->head_buffers = head_buffers;
    client->kept.buffer = (struct head_buffer){.holder = holder};
    h1_client_attach(client, (struct transport){0});
}

void h1_client_destroy(struct h1_client *client) {
    head_buffer_clear(&client->kept.buffer, client->head_buffers);
}

void h1_client_attach(struct h1_client *client, struct transport transport) {
    client->bodies = bodies_on(transport);
    client->is_private = false;
    forget_response(client);
}

void h1_client_move(struct h1_client *to, const struct h1_client *from) {
    *to = *from;
    to->response.fields = &to->kept.head.fields;
}

static void put_target(struct builder *out, const struct outgoing_request *request) {
    struct text path = request->url->path;
    bool is_whole_server =
        request->method == METHOD_OPTIONS && (path.len == 0 || text_equal(path, TEXT("*")));
    if (request->is_for_proxy)
        put_origin(out, request->url);
    if (!is_whole_server)
        put_path(out, path);
    else if (!request->is_for_proxy)
        put(out, TEXT("*"));
}

/* The server is told the name that the key was made from, and no other. */
static void put_first_lines(struct builder *out, const struct outgoing_request *request) {
    const struct authority *to = &request->url->authority;
    if (request->method == METHOD_CONNECT) {
        put_format(out, "CONNECT %.*s:%u HTTP/1.1\r\nHost: %.*s:%u\r\n", TEXT_ARGS(to->host),
                   to->port, TEXT_ARGS(to->host), to->port);
        return;
    }
    put(out, request->method_name);
    put(out, TEXT(" "));
    put_target(out, request);
    put(out, TEXT(" HTTP/1.1\r\nHost: "));
    put_host(out, request->url);
    put(out, TEXT("\r\n"));
}

bool h1_send_request(struct h1_client *client, const struct outgoing_request *request) {
    char room[OWN_LINES_MAX];
    struct builder first = BUILDER_ON(room);
    put_first_lines(&first, request);
    struct builder last = builder_after(&first);
    if (request->body.kind == BODY_SIZED)
        put_length(&last, request->body.length);
    else if (request->body.kind == BODY_STREAMED)
        put(&last, TEXT("Transfer-Encoding: chunked\r\n"));
    put(&last, TEXT("\r\n"));
    ASSERT(!first.overflowed && !last.overflowed);

    client->method = request->method;
    client->bodies.outgoing =
        request->body.kind == BODY_STREAMED ? FRAMING_CHUNKED : FRAMING_LENGTH;
    /* A server that ignored a body would take it for the next client's request. */
    client->is_private |= has_body(request->body) || request->method == METHOD_CONNECT;
    return write_pieces(client->bodies.transport,
                        (struct text[]){built(&first), request->fields, built(&last)}, 3);
}

bool h1_send_written(struct h1_client *client, enum method method, struct text head) {
    client->method = method;
    return transport_write(client->bodies.transport, head);
}

static void take_head(struct h1_client *client) {
    const struct head *head = &client->kept.head;
    client->bodies.incoming = response_body(head, client->method);
    client->response = (struct http_response){
        .status = head->status,
        .version = head->minor_version,
        .reason = head_reason(head),
        .body = shape_of(&client->bodies.incoming),
        .stated_length = head->body.framing == FRAMING_LENGTH ? head->body.left : NO_STATED_LENGTH,
        .fields = &head->fields,
    };
    client->is_answered = head->status >= 200 || head->status == 101;
    client->has_interim = !client->is_answered;
    client->is_private |= client->is_answered && (!head->keep_alive || head->status == 101);
}

enum reception h1_receive(struct h1_client *client) {
    if (client->is_answered)
        return RECEIVED_FINAL;
    if (client->has_interim)
        forget_response(client);
    if (h1_fault(client).status != 0)
        return RECEIVED_MALFORMED;
    switch (head_receive(&client->kept, client->head_buffers, client->bodies.transport)) {
    case PARSE_MORE:
        return transport_drained(client->bodies.transport) ? RECEIVED_END : RECEIVED_NOTHING;
    case PARSE_REFUSED:
        return RECEIVED_MALFORMED;
    default:
        take_head(client);
        return client->is_answered ? RECEIVED_FINAL : RECEIVED_INTERIM;
    }
}

/* Otherwise the server must not go on sending, nor take a cut upload for a whole one. */
static bool may_close_in_order(const struct h1_client *client) {
    struct transport transport = client->bodies.transport;
    if (client->bodies.is_tunnel)
        return client->bodies.has_sent_end && transport_peer_closed(transport);
    return client->is_answered && transport_unacknowledged(transport) == 0 &&
           (body_ended(&client->bodies.incoming) || transport_peer_closed(transport));
}

struct transport h1_client_detach(struct h1_client *client) {
    struct transport transport = client->bodies.transport;
    bool is_reusable = client->is_answered && !client->is_private &&
                       body_ended(&client->bodies.incoming) && h1_is_idle(transport);
    if (!is_reusable)
        (may_close_in_order(client) ? transport_close : transport_abort)(transport);
    client->bodies.transport = (struct transport){0};
    return is_reusable ? transport : (struct transport){0};
}
