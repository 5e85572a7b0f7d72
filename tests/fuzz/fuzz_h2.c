/* An HTTP/2 client's frames: sound requests, frames of any shape, and raw bytes. Whatever the
 * cache then sends the origin must be well formed. */
#include "tests/fuzz/harness.h"
#include "tests/sim/harness/h2.h"

#define STEPS_MAX 24

static void ask(struct h2_client *client, struct text *input) {
    static const char *const methods[] = {"GET", "GET", "HEAD", "POST"};
    static const char *const paths[] = {"/small", "/big", "/private", "/"};
    char room[512];
    struct builder fields = BUILDER_ON(room);
    unsigned choice = draw(input, 1);
    put_format(&fields, ":method=%s|:scheme=http|:authority=films.test|:path=%s",
               methods[choice % 4], paths[choice / 4 % 4]);
    put(&fields, draw_bytes(input, choice & 16 ? draw(input, 1) : 0));
    h2_client_begin(client, built(&fields), choice & 32);
}

static void serve(struct sim *sim, unsigned choice) {
    struct peer *origin = next_request(sim);
    if (origin != NULL && choice % 4 == 0)
        peer_reset(origin);
    else if (origin != NULL && origin->message.head.method != METHOD_HEAD)
        origin_reply(origin, choice % 4 == 1 ? "" : FRESH, 1, choice & 4 ? 70000 : 100);
}

static void send_frame(struct h2_client *client, struct text *input) {
    uint8_t type = (uint8_t)(draw(input, 1) % 18), flags = (uint8_t)draw(input, 1);
    uint32_t id = draw(input, 1) % 16;
    h2_client_send(client, type, flags, id, draw_bytes(input, draw(input, 1) % 64));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    struct text input = {(const char *)data, size};
    struct sim *sim = fuzz_begin(FILMS(""));
    struct h2_client *client = h2_client_open(sim, NULL);
    for (unsigned count = 0; input.len > 0 && count < STEPS_MAX; count++) {
        unsigned choice = draw(&input, 1);
        if (choice % 8 < 2)
            ask(client, &input);
        else if (choice % 8 < 6)
            send_frame(client, &input);
        else if (choice % 8 == 6)
            serve(sim, choice / 16);
        else
            peer_send(client->peer, draw_bytes(&input, draw(&input, 1)));
        sim->arena.shared->is_draining |= choice >= 252;
        if (choice & 8)
            sim_advance(sim, MILLISECOND);
        if (choice / 16 == 14) /* past the shorter timeouts, and together past the longer */
            sim->now += 20 * SECOND;
    }
    sim->arena.shared->is_draining = false;
    sim_advance(sim, 2 * MILLISECOND);
    while (next_request(sim) != NULL)
        continue;
    h2_client_free(client);
    return 0;
}
