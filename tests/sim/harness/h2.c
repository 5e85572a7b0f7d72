#include "tests/sim/harness/h2.h"

#include <stdlib.h>

struct h2_client *h2_client_connect(struct sim *sim, const struct tls_choice *choice) {
    struct h2_client *client = memory_zeroed(1, sizeof *client);
    *client = (struct h2_client){.sim = sim,
                                 .peer = choice != NULL ? tls_client_open(sim, *choice)
                                                        : client_open(sim, SITES_PORT),
                                 .next_id = 1,
                                 .window = H2_WINDOW_INITIAL,
                                 .initial_window = H2_WINDOW_INITIAL,
                                 .goaway_id = H2_NUMBER_MAX,
                                 .goaway_code = NO_CODE};
    if (choice != NULL)
        SSL_set_alpn_protos(client->peer->ssl, (const uint8_t *)"\2h2", 3);
    EXPECT(nghttp2_hd_deflate_new(&client->encoder, H2_TABLE_BYTES) == 0 &&
           nghttp2_hd_inflate_new(&client->decoder) == 0);
    return client;
}

struct h2_client *h2_client_open(struct sim *sim, const struct tls_choice *choice) {
    struct h2_client *client = h2_client_connect(sim, choice);
    peer_send(client->peer, TEXT(H2_PREFACE));
    h2_client_send(client, H2_SETTINGS, 0, 0, TEXT(""));
    return client;
}

void h2_client_free(struct h2_client *client) {
    for (size_t i = 0; i < client->exchange_count; i++) {
        if (client->exchanges[i] == NULL)
            continue;
        free(client->exchanges[i]->head.data);
        free(client->exchanges[i]->body.data);
        free(client->exchanges[i]);
    }
    nghttp2_hd_deflate_del(client->encoder);
    nghttp2_hd_inflate_del(client->decoder);
    peer_reset(client->peer);
    free(client->exchanges);
    free(client->block.data);
    free(client);
}

void h2_client_send(struct h2_client *client, enum h2_type type, uint8_t flags, uint32_t id,
                    struct text payload) {
    char room[H2_HEADER_BYTES];
    struct builder header = BUILDER_ON(room);
    put_h2_header(&header, (struct h2_frame){type, flags, id, .len = (uint32_t)payload.len});
    peer_send(client->peer, built(&header));
    peer_send(client->peer, payload);
}

void h2_client_send_number(struct h2_client *client, enum h2_type type, uint32_t id,
                           uint32_t number) {
    h2_client_send(client, type, 0, id, BYTES_OF(&(uint32_t){be32(number)}));
}

/* The cache may still send by a larger window, so only a test that has waited may shrink it. */
void h2_client_set(struct h2_client *client, enum h2_setting setting, uint32_t value) {
    char room[6];
    struct builder payload = BUILDER_ON(room);
    put_h2_setting(&payload, setting, value);
    h2_client_send(client, H2_SETTINGS, 0, 0, built(&payload));
    if (setting == H2_HEADER_TABLE_SIZE)
        nghttp2_hd_inflate_change_table_size(client->decoder, value);
    if (setting != H2_INITIAL_WINDOW_SIZE)
        return;
    for (size_t i = 0; i < client->exchange_count; i++)
        if (client->exchanges[i] != NULL)
            client->exchanges[i]->window += value - client->initial_window;
    client->initial_window = value;
}

/* With no exchange, it is the connection's. */
void h2_client_widen(struct h2_client *client, struct h2_exchange *exchange, uint32_t bytes) {
    *(exchange != NULL ? &exchange->window : &client->window) += bytes;
    h2_client_send_number(client, H2_WINDOW_UPDATE, exchange != NULL ? exchange->id : 0, bytes);
}

void h2_client_cancel(struct h2_client *client, struct h2_exchange *exchange) {
    exchange->is_cancelled = true;
    h2_client_send_number(client, H2_RST_STREAM, exchange->id, H2_CANCEL);
}

void h2_client_resume(struct h2_client *client, struct h2_exchange *exchange) {
    exchange->is_paused = false;
    if (exchange->window < client->initial_window / 2)
        h2_client_widen(client, exchange, (uint32_t)(client->initial_window - exchange->window));
}

struct text h2_client_encode(struct h2_client *client, struct text fields) {
    static uint8_t room[256 * KIB];
    static nghttp2_nv each[4096];
    size_t count = 0;
    while (fields.len > 0) {
        struct text value = text_cut(&fields, '|'), name = text_cut(&value, '=');
        each[count++] =
            (nghttp2_nv){(uint8_t *)name.data, (uint8_t *)value.data, name.len, value.len, 0};
    }
    ssize_t len = nghttp2_hd_deflate_hd(client->encoder, room, sizeof room, each, count);
    EXPECT(len >= 0);
    return (struct text){(const char *)room, (size_t)len};
}

struct h2_exchange *h2_client_exchange(struct h2_client *client, uint32_t id) {
    EXPECT(id % 2 == 1);
    while (client->exchange_count <= id / 2) {
        client->exchanges =
            reallocarray(client->exchanges, ++client->exchange_count, sizeof(struct h2_exchange *));
        client->exchanges[client->exchange_count - 1] = NULL;
    }
    struct h2_exchange **place = &client->exchanges[id / 2];
    if (*place == NULL) {
        *place = memory_zeroed(1, sizeof **place);
        **place = (struct h2_exchange){id, client->initial_window, .reset_code = NO_CODE};
    }
    client->next_id = (uint32_t)max_of(client->next_id, id + 2);
    return *place;
}

struct h2_exchange *h2_client_begin(struct h2_client *client, struct text fields, bool ends) {
    struct h2_exchange *exchange = h2_client_exchange(client, client->next_id);
    struct text block = h2_client_encode(client, fields);
    enum h2_type type = H2_HEADERS;
    do {
        struct text fragment = take_text(&block, H2_PAYLOAD_MAX);
        h2_client_send(client, type,
                       (block.len == 0 ? H2_END_HEADERS : 0) | (type == H2_HEADERS && ends),
                       exchange->id, fragment);
        type = H2_CONTINUATION;
    } while (block.len > 0);
    return exchange;
}

struct h2_exchange *h2_client_ask(struct h2_client *client, const char *method, const char *url,
                                  const char *more, bool ends) {
    static char room[256 * KIB];
    struct builder fields = BUILDER_ON(room);
    const char *path = strchr(url, '/');
    put_format(&fields, ":method=%s|:scheme=%s|:authority=%.*s|:path=%s%s", method,
               client->peer->ssl != NULL ? "https" : "http", (int)(path - url), url, path, more);
    return h2_client_begin(client, built(&fields), ends);
}

static void end_exchange(struct h2_client *client, struct h2_exchange *exchange) {
    exchange->has_ended = true;
    exchange->ended_as = ++client->ended_count;
}

static void take_field(struct bytes *head, struct text name, struct text value) {
    static const char *const forbidden[] = {"connection",        "keep-alive", "proxy-connection",
                                            "transfer-encoding", "upgrade",    "te"};
    EXPECT(nghttp2_check_header_name((const uint8_t *)name.data, name.len) &&
           nghttp2_check_header_value_rfc9113((const uint8_t *)value.data, value.len));
    EXPECT(head->len == 0 ? text_equal(name, TEXT(":status")) : name.data[0] != ':');
    for (size_t i = 0; i < COUNT_OF(forbidden); i++)
        EXPECT(!text_equal(name, text_of(forbidden[i])));
    bool is_first = head->len == 0;
    bytes_append(head, is_first ? TEXT("HTTP/1.1") : name);
    bytes_append(head, is_first ? TEXT(" ") : TEXT(": "));
    bytes_append(head, value);
    bytes_append(head, TEXT("\r\n"));
}

static void take_block(struct h2_client *client, struct h2_exchange *exchange) {
    struct hpack_reader reader = {client->decoder, bytes_unused(&client->block),
                                  .has_failed = false};
    EXPECT(exchange->head.len == 0);
    while (hpack_next(&reader))
        take_field(&exchange->head, reader.name, reader.value);
    EXPECT(!reader.has_failed && exchange->head.len > 0);
    bytes_append(&exchange->head, TEXT("\r\n"));
    if (stored_status(bytes_unused(&exchange->head)) < 200) {
        EXPECT(!(client->block_flags & H2_END_STREAM));
        exchange->interim_count++;
        exchange->head.len = 0;
    }
    if (client->block_flags & H2_END_STREAM)
        end_exchange(client, exchange);
    client->block.len = client->block_id = 0;
}

static void take_data(struct h2_client *client, struct h2_exchange *exchange, uint8_t flags,
                      struct text data) {
    EXPECT(exchange->head.len > 0);
    exchange->window -= (int64_t)data.len;
    client->window -= (int64_t)data.len;
    EXPECT(data.len == 0 || (exchange->window >= 0 && client->window >= 0));
    bytes_append(&exchange->body, data);
    if (flags & H2_END_STREAM)
        end_exchange(client, exchange);
    if (client->keeps_windows_shut)
        return;
    if (client->window < H2_WINDOW_INITIAL / 2)
        h2_client_widen(client, NULL, (uint32_t)(H2_WINDOW_INITIAL - client->window));
    if (!exchange->is_paused && !exchange->has_ended && !exchange->is_cancelled)
        h2_client_resume(client, exchange);
}

static uint32_t number_at(struct text payload, size_t at) {
    uint32_t number;
    EXPECT(payload.len >= at + sizeof number);
    memcpy(&number, payload.data + at, sizeof number);
    return be32(number);
}

static void take_for_stream(struct h2_client *client, struct h2_frame frame, struct text payload) {
    EXPECT(frame.stream_id < client->next_id);
    struct h2_exchange *exchange = h2_client_exchange(client, frame.stream_id);
    if (frame.type == H2_RST_STREAM) {
        exchange->reset_code = number_at(payload, 0);
        return;
    }
    EXPECT(!exchange->has_ended && exchange->reset_code == NO_CODE);
    if (frame.type == H2_DATA)
        take_data(client, exchange, frame.flags, payload);
    if (frame.type != H2_HEADERS && frame.type != H2_CONTINUATION)
        return;
    if (frame.type == H2_HEADERS)
        client->block_flags = frame.flags;
    client->block_id = frame.stream_id;
    bytes_append(&client->block, payload);
    if (frame.flags & H2_END_HEADERS)
        take_block(client, exchange);
}

static void take_for_connection(struct h2_client *client, struct h2_frame frame,
                                struct text payload) {
    bool is_ack = frame.flags & H2_ACK;
    if (frame.type == H2_SETTINGS && !is_ack) {
        for (size_t at = 0; at < payload.len; at += 6)
            EXPECT(payload.data[at + 1] != H2_ENABLE_PUSH);
        client->has_settings = true;
    } else if (frame.type == H2_SETTINGS) {
        EXPECT(payload.len == 0);
        client->settings_acks++;
    } else if (frame.type == H2_PING) {
        EXPECT(take_bytes(&payload, client->ping, sizeof client->ping) && payload.len == 0);
        client->ping_acks += is_ack;
        if (!is_ack && !client->ignores_pings)
            h2_client_send(client, H2_PING, H2_ACK, 0, BYTES_OF(&client->ping));
    } else if (frame.type == H2_GOAWAY) {
        EXPECT(number_at(payload, 0) <= client->goaway_id);
        client->goaway_count++;
        client->goaway_id = number_at(payload, 0);
        client->goaway_code = number_at(payload, 4);
    } else {
        EXPECT(frame.type == H2_WINDOW_UPDATE);
        client->returned_bytes += number_at(payload, 0);
    }
}

void h2_client_read(struct h2_client *client) {
    static const uint8_t flags_of[] = {
        [H2_DATA] = 1, [H2_HEADERS] = 5, [H2_SETTINGS] = 1, [H2_PING] = 1, [H2_CONTINUATION] = 4};
    for (struct text rest; (rest = bytes_unused(&client->peer->in)).len >= H2_HEADER_BYTES;) {
        struct h2_frame frame = {(uint8_t)rest.data[3], (uint8_t)rest.data[4], number_at(rest, 5),
                                 .len = number_at(rest, 0) >> 8};
        EXPECT(frame.len <= H2_PAYLOAD_MAX && frame.stream_id <= H2_NUMBER_MAX);
        if (rest.len < H2_HEADER_BYTES + frame.len)
            return;
        EXPECT(frame.type <= H2_CONTINUATION && frame.type != H2_PUSH_PROMISE &&
               (frame.flags & ~flags_of[frame.type]) == 0);
        EXPECT(client->has_settings || (frame.type == H2_SETTINGS && frame.flags == 0));
        EXPECT(client->block_id == (frame.type == H2_CONTINUATION ? frame.stream_id : 0));
        (frame.stream_id != 0 ? take_for_stream : take_for_connection)(
            client, frame, (struct text){rest.data + H2_HEADER_BYTES, frame.len});
        client->peer->in.used += H2_HEADER_BYTES + frame.len;
    }
}

void h2_client_advance(struct h2_client *client, tick_t span) {
    struct sim *sim = client->sim;
    sim->busy_at = sim->now;
    for (tick_t until = sim->now + span; sim->now < until; h2_client_read(client))
        sim_step(sim, until);
}

const struct message *h2_client_take(struct h2_client *client, struct h2_exchange *exchange) {
    struct message *message = &exchange->message;
    h2_client_read(client);
    if (!exchange->has_ended && exchange->reset_code == NO_CODE && !client->peer->ended)
        return NULL;
    *message = (struct message){.text = bytes_unused(&exchange->head),
                                .body = bytes_unused(&exchange->body),
                                .whole = exchange->has_ended};
    head_start(&message->head, HEAD_RESPONSE);
    EXPECT(head_parse(&message->head, message->text) != PARSE_REFUSED);
    const struct body *stated = &message->head.body;
    EXPECT(!message->whole || stated->framing != FRAMING_LENGTH || message->body.len == 0 ||
           message->body.len == stated->left);
    return message;
}

const struct message *h2_client_await(struct h2_client *client, struct h2_exchange *exchange,
                                      const struct asset *asset) {
    struct sim *sim = client->sim;
    const struct message *reply;
    sim->busy_at = sim->now;
    for (tick_t until = sim->now + 600 * SECOND; (reply = h2_client_take(client, exchange)) == NULL;
         sim_step(sim, until)) {
        EXPECT(sim->now < until);
        for (struct peer *origin; asset != NULL && (origin = next_request(sim)) != NULL;)
            origin_serve(origin, asset);
    }
    return reply;
}
