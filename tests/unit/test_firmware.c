/* The NIC's program, run by the kernel on made-up frames. It needs root, and is otherwise skipped.
 */
#include "cache/key/key.h"
#include "dataplane/http/h1/request.h"
#include "dataplane/net/dissect.h"
#include "dataplane/peers/icp_wire.h"
#include "firmware/hint.h"
#include "tests/support/check.h"
#include "tests/support/random.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <unistd.h>

#define FRAME_MAX 1600
#define HASHED_URL_MAX 502
#define HTTP_AT 3128
#define ICP_AT 3130

static struct bpf_object *object;
static int program;

static void load(const char *path) {
    if (geteuid() != 0)
        skip();
    bpf_object__close(object);
    object = bpf_object__open_file(path, NULL);
    EXPECT(object != NULL && bpf_object__load(object) == 0);
    program = bpf_program__fd(bpf_object__next_program(object, NULL));
    uint32_t index = HTTP_AT / PORTS_PER_WORD;
    uint64_t word = (uint64_t)PORT_FOR_HTTP << HTTP_AT % PORTS_PER_WORD * 2 |
                    (uint64_t)PORT_FOR_ICP << ICP_AT % PORTS_PER_WORD * 2;
    EXPECT_EQ(bpf_map_update_elem(bpf_object__find_map_fd_by_name(object, "ports"), &index, &word,
                                  BPF_ANY),
              0);
}

static struct text run(struct text frame) {
    static char out[2 * FRAME_MAX];
    struct bpf_test_run_opts test = {.sz = sizeof test,
                                     .data_in = frame.data,
                                     .data_size_in = (uint32_t)frame.len,
                                     .data_out = out,
                                     .data_size_out = sizeof out};
    EXPECT(bpf_prog_test_run_opts(program, &test) == 0 && test.retval == XDP_PASS);
    return (struct text){out, test.data_size_out};
}

/* Also checks that the frame is unharmed, and that any key is that of the bytes which the hint
 * names. */
static struct hint hint_for(struct text frame) {
    struct text out = run(frame);
    struct hint hint, blank = {.magic = HINT_MAGIC, .version = HINT_VERSION};
    memcpy(&hint, out.data, sizeof hint);
    EXPECT(text_equal(text_after(out, sizeof hint), frame));
    assert_memory_equal(&hint, &blank,
                        hint.is_hashed ? offsetof(struct hint, is_hashed) : sizeof hint);
    if (hint.is_hashed) {
        char room[FRAME_MAX];
        struct builder url = BUILDER_ON(room);
        EXPECT(hint.authority_at + hint.authority_len <= (int)frame.len &&
               hint.path_at + hint.path_len <= (int)frame.len);
        put(&url, TEXT("http://"));
        put(&url, (struct text){frame.data + hint.authority_at, hint.authority_len});
        put(&url, (struct text){frame.data + hint.path_at, hint.path_len});
        assert_memory_equal(hint.key, key_of_url(built(&url)).bytes, sizeof hint.key);
    }
    return hint;
}

static void put_big(struct builder *out, size_t number) {
    put(out, BYTES_OF(&(uint16_t){be16((uint16_t)number)}));
}

static void put_zeros(struct builder *out, size_t count) {
    put(out, (struct text){(const char[64]){0}, count});
}

/* With or without a VLAN, options and padding, over IPv4 or IPv6. */
static struct text frame_for(struct random *random, uint16_t port, bool by_udp,
                             struct text payload) {
    static char room[FRAME_MAX];
    struct builder out = BUILDER_ON(room);
    size_t header_len = by_udp ? 8 : 20 + 4 * random_below(random, 11),
           ip_options = 4 * random_below(random, 3);
    const uint8_t protocol = by_udp ? PROTOCOL_UDP : PROTOCOL_TCP;
    put_zeros(&out, 12);
    put(&out, random_chance(random, 300) ? TEXT("\x81\x00\x00\x07") : TEXT(""));
    if (random_chance(random, 500)) {
        put(&out, TEXT("\x86\xdd\x60\0\0\0"));
        put_big(&out, header_len + payload.len);
        put(&out, BYTES_OF(&protocol));
        put_zeros(&out, 33);
    } else {
        put_big(&out, ETHER_IPV4);
        put_big(&out, 0x4500 + (ip_options << 6));
        put_big(&out, 20 + ip_options + header_len + payload.len);
        put(&out, TEXT("\0\0\x40\0\x40"));
        put(&out, BYTES_OF(&protocol));
        put_zeros(&out, 10 + ip_options);
    }
    put_big(&out, 40000);
    put_big(&out, port);
    put_zeros(&out, header_len - 4);
    if (!by_udp)
        room[out.len - header_len + 12] = (char)(header_len << 2);
    put(&out, payload);
    put_zeros(&out, random_below(random, 4));
    EXPECT(!out.overflowed);
    return built(&out);
}

enum form { ABSOLUTE, WITH_HOST, BY_ICP, FORM_COUNT };

static struct text payload_for(struct random *random, enum form form, struct text authority,
                               struct text path) {
    static char room[FRAME_MAX];
    struct builder out = BUILDER_ON(room);
    static const char *const names[] = {"Host: ", "host:", "HOST: "};
    if (form == BY_ICP)
        put_zeros(&out, sizeof(struct icp_query_header));
    else
        put(&out, random_chance(random, 200) ? TEXT("HEAD ") : TEXT("GET "));
    if (form != WITH_HOST)
        put_format(&out, "http://%.*s", TEXT_ARGS(authority));
    put(&out, path);
    if (form == BY_ICP) {
        put_zeros(&out, 1);
        *(struct icp_header *)room = icp_header_for(ICP_QUERY, 7, out.len);
        return built(&out);
    }
    put(&out, TEXT(" HTTP/1.1\r\n"));
    for (uint64_t left = random_below(random, 4); left > 0; left--)
        put(&out, TEXT("X-Host: Host: decoy.example\r\nHosted: decoy.example\r\n"));
    put_format(&out, "%s%.*s\r\nAccept: */*\r\n\r\n", names[random_below(random, COUNT_OF(names))],
               TEXT_ARGS(form == WITH_HOST ? authority : TEXT("decoy.example")));
    return built(&out);
}

static bool names_url(const struct head *head, struct url *url) {
    struct http_request request;
    request_of_head(&request, head, SCHEME_HTTP);
    *url = request.url;
    return request.refusal.status == 0 && request.method != METHOD_CONNECT &&
           url->authority.host.len > 0;
}

/* What a worker makes of the frame. False if it finds no URL. */
static bool workers_key(struct text frame, struct key *key) {
    struct packet packet;
    struct icp_message query;
    struct head head;
    struct url url;
    if (dissect(frame, &packet) != FRAME_IP || packet.payload.len < 20)
        return false;
    head_start(&head, HEAD_REQUEST);
    bool found =
        packet.protocol == PROTOCOL_UDP
            ? icp_parse(text_after(packet.payload, 8), &query) &&
                  url_parse(query.url, &url) == URL_OK
            : head_parse(&head,
                         text_after(packet.payload,
                                    min_of((size_t)((uint8_t)packet.payload.data[12] >> 4) * 4,
                                           packet.payload.len))) == PARSE_DONE &&
                  names_url(&head, &url);
    char room[FRAME_MAX];
    struct builder canonical = BUILDER_ON(room);
    if (found)
        put_url(&canonical, &url);
    *key = key_of_url(built(&canonical));
    return found;
}

static struct text random_text(struct random *random, char *room, size_t len,
                               const char *alphabet) {
    for (size_t i = 0; i < len; i++)
        room[i] = alphabet[random_below(random, strlen(alphabet))];
    return (struct text){room, len};
}

static struct text random_request(struct random *random, size_t url_len,
                                  const char *odd_authority) {
    char host_room[64], path_room[FRAME_MAX];
    struct text authority = random_text(
        random, host_room, 1 + random_below(random, min_of(url_len - 8, 40)), "abz019-_");
    if (authority.len > 6)
        memcpy(host_room + authority.len - 5, random_chance(random, 300) ? ":8080" : ".a.bc", 5);
    if (odd_authority != NULL)
        authority = text_of(odd_authority);
    struct text path = random_text(random, path_room, max_of(excess(url_len, 7 + authority.len), 1),
                                   "aZ09/?&=%.~:\x80\xff");
    path_room[0] = '/';
    enum form form = random_below(random, FORM_COUNT);
    return frame_for(random, form == BY_ICP ? ICP_AT : HTTP_AT, form == BY_ICP,
                     payload_for(random, form, authority, path));
}

TEST(a_canonical_url_of_any_length_up_to_the_limit_gets_the_workers_key) {
    struct random random = {1};
    load(NIC_IMAGE);
    for (size_t i = 0; i < 100000; i++) {
        size_t url_len = 9 + i % 540;
        struct text frame = random_request(&random, url_len, NULL);
        struct hint hint = hint_for(frame);
        struct key key;
        EXPECT(workers_key(frame, &key));
        EXPECT_EQ(hint.is_hashed, url_len <= HASHED_URL_MAX);
        EXPECT(!hint.is_hashed || memcmp(hint.key, &key, sizeof key) == 0);
    }
}

TEST(what_needs_more_work_is_left_to_the_worker) {
    static const char *const authorities[] = {"Example.com",
                                              "example.com.",
                                              "example.com:80",
                                              "example.com:",
                                              "example.com:080",
                                              "example.com:08080",
                                              "example.com.:81",
                                              "[::1]",
                                              "a@example.com",
                                              "a:1234567",
                                              ""};
    static const char *const requests[] = {
        "GET http://a HTTP/1.1\r\nHost: a\r\n\r\n",
        "GET http://a?b HTTP/1.1\r\nHost: a\r\n\r\n",
        "GET HTTP://a/ HTTP/1.1\r\nHost: a\r\n\r\n",
        "GET /a#b HTTP/1.1\r\nHost: a\r\n\r\n",
        "GET /a HTTP/1.1\r\nHost: a\r\n",
        "GET /a HTTP/1.1\r\nHost: a \r\n\r\n",
        "PUT /a HTTP/1.1\r\nHost: a\r\n\r\n",
        "GET /a HTTP/1.0\r\n\r\nGET /b HTTP/1.1\r\nHost: a\r\n\r\n"};
    const struct text sound = TEXT("GET /a HTTP/1.1\r\nHost: a\r\n\r\n");
    struct random random = {2};
    load(NIC_IMAGE);
    for (size_t i = 0; i < 50 * COUNT_OF(authorities); i++)
        EXPECT(!hint_for(random_request(&random, 60, authorities[i / 50])).is_hashed);
    for (size_t i = 0; i < COUNT_OF(requests); i++)
        EXPECT(!hint_for(frame_for(&random, HTTP_AT, false, text_of(requests[i]))).is_hashed);
    for (uint16_t port = HTTP_AT - 40; port < HTTP_AT + 40; port++)
        EXPECT_EQ(hint_for(frame_for(&random, port, false, sound)).is_hashed, port == HTTP_AT);
}

TEST(cut_and_malformed_frames_pass_unharmed_and_never_get_another_key_than_the_workers) {
    struct random random = {3};
    unsigned compared = 0;
    load(NIC_IMAGE);
    for (unsigned i = 0; i < 100; i++) {
        struct text frame = random_request(&random, 9 + random_below(&random, 100), NULL);
        for (size_t len = sizeof(struct ether_header); len + 4 < frame.len; len++)
            EXPECT(!hint_for(text_first(frame, len)).is_hashed);
    }
    for (unsigned i = 0; i < 100000; i++) {
        struct text frame = random_request(&random, 9 + random_below(&random, 60), NULL);
        for (uint64_t left = 1 + random_below(&random, 3); left > 0; left--)
            ((char *)frame.data)[random_below(&random, frame.len)] =
                (char)(random_chance(&random, 500)
                           ? random_next(&random)
                           : (uint8_t) "\r\n :/.0A#?"[random_below(&random, 10)]);
        struct hint hint = hint_for(frame);
        struct key key;
        bool has_both = hint.is_hashed && workers_key(frame, &key);
        EXPECT(!has_both || memcmp(hint.key, &key, sizeof key) == 0);
        compared += has_both;
    }
    EXPECT(compared > 20000);
}

TEST(a_header_from_the_wire_gets_one_of_ours_in_front) {
    struct random random = {4};
    char forged[FRAME_MAX];
    load(NIC_IMAGE);
    struct text hinted = run(random_request(&random, 50, NULL));
    EXPECT(((const struct hint *)hinted.data)->is_hashed);
    EXPECT(!hint_for((struct text){memcpy(forged, hinted.data, hinted.len), hinted.len}).is_hashed);
}

TEST(with_no_socket_to_go_to_a_frame_is_left_as_it_came) {
    struct random random = {5};
    load(AF_XDP_IMAGE);
    struct text frame = random_request(&random, 50, NULL);
    EXPECT(text_equal(run(frame), frame));
}
