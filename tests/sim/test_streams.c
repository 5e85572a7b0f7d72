/* The service under a session that is not HTTP/1: it has no transport and no syntax, and many
 * streams at once. Only the origin is on the wire. */
#include "cache/rules/stored_head.h"
#include "tests/sim/harness/sim.h"

#define STREAMS_MAX 8
#define BODY_MAX (3 * MIB)

struct fake_stream {
    struct http_request request;
    struct fields fields;
    char lines[256];
    struct client_stream stream;
    struct stream bodies;
    struct task *owner;
    struct text upload;
    size_t window; /* so many more bytes of the body are taken */

    uint16_t status, interim_status;
    char cache_status[128], type[32];
    bool was_quick, had_table, is_cancelled, is_finished;
    enum stream_ending ending;
    size_t len;
    char body[BODY_MAX];
};

static struct {
    struct session session;
    struct sim *sim;
    struct endpoint client, server;
    size_t count;
    struct fake_stream streams[STREAMS_MAX];
} fake;

static struct fake_stream *of_bodies(struct stream *stream) {
    return CONTAINER_OF(stream, struct fake_stream, bodies);
}

static struct fake_stream *of_stream(struct client_stream *stream) {
    return CONTAINER_OF(stream, struct fake_stream, stream);
}

static struct fake_stream *of_request(const struct http_request *request) {
    return CONTAINER_OF(request, struct fake_stream, request);
}

static enum inflow peek(struct stream *stream, struct text *bytes) {
    *bytes = of_bodies(stream)->upload;
    return bytes->len > 0 ? INFLOW_BYTES : INFLOW_END;
}

static void consume(struct stream *stream, size_t bytes) {
    take_text(&of_bodies(stream)->upload, bytes);
}

static bool has_room(struct stream *stream) {
    return of_bodies(stream)->window > 0;
}

static bool send_some(struct stream *stream, struct text bytes, pin_t *pin) {
    struct fake_stream *own = of_bodies(stream);
    (void)pin;
    EXPECT(own->len + bytes.len <= BODY_MAX);
    memcpy(own->body + own->len, bytes.data, bytes.len);
    own->len += bytes.len;
    own->window = excess(own->window, bytes.len);
    return true;
}

static bool send_end(struct stream *stream) {
    (void)stream;
    return true;
}

static void note_field(struct fake_stream *own, struct text name, struct text value) {
    EXPECT(!text_equal_nocase(name, TEXT("Connection")) &&
           !text_equal_nocase(name, TEXT("Transfer-Encoding")));
    if (text_equal_nocase(name, TEXT("Cache-Status")))
        put_format(&BUILDER_ON(own->cache_status), "%.*s", TEXT_ARGS(value));
    if (text_equal_nocase(name, TEXT("Content-Type")))
        put_format(&BUILDER_ON(own->type), "%.*s", TEXT_ARGS(value));
}

static void note_head(struct fake_stream *own, struct text head, struct text table) {
    struct head_walk walk = head_walk_start(head, table);
    own->status = stored_status(head);
    for (struct text name, value; head_walk_next(&walk, &name, &value);)
        note_field(own, name, value);
}

static bool inform(struct client_stream *stream, struct text head) {
    of_stream(stream)->interim_status = stored_status(head);
    return true;
}

static bool respond(struct client_stream *stream, const struct reply *reply) {
    note_head(of_stream(stream), reply->head, TEXT(""));
    return true;
}

static struct stream_progress progress(struct client_stream *stream) {
    return (struct stream_progress){.is_lost = of_stream(stream)->is_cancelled,
                                    .bytes = of_stream(stream)->len};
}

static void wait_on_stream(struct client_stream *stream) {
    EXPECT(!of_stream(stream)->is_finished);
}

static void finish(struct client_stream *stream, enum stream_ending ending) {
    EXPECT(!of_stream(stream)->is_finished);
    of_stream(stream)->is_finished = true;
    of_stream(stream)->ending = ending;
}

static struct client_stream *open_stream(struct session *session,
                                         const struct http_request *request, struct task *owner) {
    static const struct stream_ops body_ops = {peek, consume, has_room, send_some, send_end};
    static const struct client_stream_ops ops = {inform,         respond, progress,
                                                 wait_on_stream, finish,  NULL};
    struct fake_stream *own = of_request(request);
    (void)session;
    memset(own->lines, '#', sizeof own->lines); /* the service must have its own copy by now */
    own->owner = owner;
    own->bodies.ops = &body_ops;
    own->stream = (struct client_stream){&ops, &own->bodies};
    return &own->stream;
}

static size_t reply_quickly(struct session *session, const struct http_request *request,
                            const struct quick_reply *reply) {
    struct fake_stream *own = of_request(request);
    struct text more = reply->more_fields;
    (void)session;
    own->was_quick = true;
    own->had_table = reply->field_table.len > 0;
    note_head(own, reply->head, reply->field_table);
    for (struct field field; field_next(&more, &field);)
        note_field(own, field.name, field.value);
    for (size_t i = 0; i < reply->piece_count; i++)
        send_some(&own->bodies, reply->pieces[i].bytes, NULL);
    return 1;
}

static void end_quick(struct session *session, const struct http_request *request) {
    (void)session;
    finish(&of_request(request)->stream, STREAM_COMPLETE);
}

static struct session_ends ends(const struct session *session) {
    (void)session;
    return (struct session_ends){.client = &fake.client, .server = &fake.server};
}

static struct sim *start(void) {
    static const struct session_ops ops = {.wants_field_tables = true,
                                           .ends = ends,
                                           .reply_quickly = reply_quickly,
                                           .end_quick = end_quick,
                                           .open = open_stream};
    fake.sim = sim_start(&(struct sim_config){.memory = 32 * MIB});
    fake.session = (struct session){.ops = &ops};
    fake.count = 0;
    EXPECT(address_parse(TEXT("192.0.2.1"), &fake.client.address));
    fake.server = (struct endpoint){fake.sim->settings.ports.each[0].addresses[0].address, 3128};
    return fake.sim;
}

/* `field` is a name and a value, or NULL. */
static struct fake_stream *prepare(const char *path, const char *const field[2]) {
    struct fake_stream *own = &fake.streams[fake.count++];
    memset(own, 0, offsetof(struct fake_stream, body));
    struct builder lines = BUILDER_ON(own->lines);
    if (field != NULL)
        put_field(&lines, text_of(field[0]), text_of(field[1]));
    fields_of_lines(&own->fields, built(&lines));
    own->request = (struct http_request){
        .method = METHOD_GET,
        .method_name = TEXT("GET"),
        .version = HTTP_1_1,
        .is_absolute = true,
        .url = {{TEXT("origin.test"), ORIGIN_PORT}, text_of(path), SCHEME_HTTP},
        .fields = &own->fields,
        .began = fake.sim->now};
    own->window = BODY_MAX;
    return own;
}

static size_t offered_count;

static void offer_prepared(struct task *task) {
    struct http_service *service = &fake.sim->workers[0]->proxy.transactions.service;
    (void)task;
    session_refresh_rights(&fake.session, service);
    for (; offered_count < fake.count; offered_count++)
        service->offer(service, &fake.session, &fake.streams[offered_count].request);
}

/* Offers all those from `first` on, in one turn. */
static void offer_from(const struct fake_stream *first) {
    static struct task task = {.run = offer_prepared};
    offered_count = (size_t)(first - fake.streams);
    task_wake(&fake.sim->workers[0]->stack.loop, &task);
    sim_advance(fake.sim, MILLISECOND);
}

static void wake(struct fake_stream *own) {
    task_wake(&fake.sim->workers[0]->stack.loop, own->owner);
    sim_advance(fake.sim, 100 * MILLISECOND);
}

static bool got(const struct fake_stream *own, uint16_t status, uint64_t id, uint64_t start,
                size_t len) {
    return own->is_finished && own->ending == STREAM_COMPLETE && own->status == status &&
           own->len == len && pattern_matches((struct text){own->body, len}, id, start);
}

TEST(streams_of_one_session_collapse_and_then_hit_in_one_burst) {
    struct sim *s = start();
    struct fake_stream *first = prepare("/a", NULL), *second = prepare("/a", NULL);
    offer_from(first);
    origin_reply(await_request(s), FRESH "Content-Type: a/b\r\n", 1, 5000);
    sim_advance(s, 100 * MILLISECOND);
    EXPECT(got(first, 200, 1, 0, 5000) && got(second, 200, 1, 0, 5000));
    EXPECT_WITHIN(text_of(second->cache_status), "collapsed");

    struct fake_stream *hit = prepare("/a", NULL),
                       *part = prepare("/a", (const char *[]){"Range", "bytes=10-19"}),
                       *other_hit = prepare("/a", NULL);
    offer_from(hit);
    EXPECT(got(hit, 200, 1, 0, 5000) && got(other_hit, 200, 1, 0, 5000));
    EXPECT(hit->was_quick && hit->had_table && other_hit->was_quick);
    EXPECT_TEXT(text_of(hit->type), "a/b");
    EXPECT_WITHIN(text_of(hit->cache_status), "; hit");
    EXPECT(got(part, 206, 1, 10, 10));
    EXPECT_EQ(STAT(s, origin_requests), 1);
    sim_finish(s);
}

TEST(a_stalled_a_cancelled_and_a_cut_stream_leave_the_others_alone) {
    struct sim *s = start();
    struct fake_stream *cancelled = prepare("/a", NULL), *stalled = prepare("/a", NULL),
                       *healthy = prepare("/a", NULL);
    stalled->window = 0;
    offer_from(cancelled);
    struct peer *origin = await_request(s);
    struct fake_stream *cut = prepare("/b", NULL);
    offer_from(cut);
    struct peer *dying = await_request(s);
    peer_print(origin, "HTTP/1.1 200 OK\r\n" FRESH "Transfer-Encoding: chunked\r\n\r\n");
    peer_send_chunk(origin, 1, 0, MIB);
    peer_print(dying, "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 9\r\n\r\nfour");
    sim_advance(s, 500 * MILLISECOND);

    cancelled->is_cancelled = true;
    wake(cancelled);
    peer_reset(dying);
    peer_send_chunk(origin, 1, MIB, MIB);
    peer_print(origin, "0\r\n\r\n");
    sim_advance(s, 500 * MILLISECOND);
    EXPECT(cancelled->is_finished && cancelled->ending == STREAM_RESET);
    EXPECT(cut->is_finished && cut->ending == STREAM_CUT && cut->len == 4);
    EXPECT(got(healthy, 200, 1, 0, 2 * MIB) && stalled->len == 0);
    stalled->window = BODY_MAX;
    wake(stalled);
    EXPECT(got(stalled, 200, 1, 0, 2 * MIB));
    sim_finish(s);
}

TEST(an_upload_an_interim_response_and_a_refusal_need_no_syntax) {
    struct sim *s = start();
    struct fake_stream *upload = prepare("/a", NULL), *refused = prepare("/b", NULL);
    upload->request.method = METHOD_PUT;
    upload->request.method_name = TEXT("PUT");
    upload->request.body.kind = BODY_STREAMED;
    upload->upload = TEXT("some bytes");
    refused->request.url.authority.host = TEXT("127.0.0.1");
    offer_from(upload);
    struct peer *origin = await_request(s);
    EXPECT_TEXT(origin->message.body, "some bytes");
    peer_print(origin, "HTTP/1.1 103 Early\r\n\r\n");
    origin_reply(origin, "", 1, 10);
    sim_advance(s, 100 * MILLISECOND);
    EXPECT(upload->interim_status == 103 && got(upload, 200, 1, 0, 10));
    EXPECT(refused->is_finished && refused->status == 403);
    sim_finish(s);
}

TEST(two_schemes_never_share_an_object) {
    struct sim *s = start();
    fetch(s, "/a", "", FRESH, 1, 10);
    struct fake_stream *secure = prepare("/a", (const char *[]){"Cache-Control", "only-if-cached"});
    secure->request.url.scheme = SCHEME_HTTPS;
    offer_from(secure);
    EXPECT_EQ(secure->status, 504);
    sim_finish(s);
}
