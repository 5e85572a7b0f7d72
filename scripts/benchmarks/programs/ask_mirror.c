/* QUESTIONS is OPERATOR_KEY CHILDREN OBJECTS. So many children join the parent at the same port of
 * 127.0.0.1, and push filters of so many objects each. Then they take turns to ask, and a quarter
 * of the keys are some child's. */
#include "cache/base/clock.h"
#include "cache/base/memory.h"
#include "cache/base/random.h"
#include "control/community/socket.h"
#include "scripts/benchmarks/programs/asker.h"

#include <stdio.h>

#define SETTLING_MAX (100 * SECOND)
#define TEND_EVERY (200 * MILLISECOND)

const uint64_t questions_open_max = 192;

static struct player {
    struct node node;
    struct credentials credentials;
    int socket;
} * players, *by_slot[MEMBER_SLOTS];

static uint64_t children, objects, absent, false_hits;

static struct key key_numbered(uint64_t number) {
    return (struct key){.halves = {scatter(2 * number + 1), scatter(2 * number + 2)}};
}

/* Child number N has those below children * objects that leave N over. */
static uint64_t object_asked(uint64_t question) {
    return scatter(~question) % (4 * children * objects);
}

static void send_datagram(struct post *post, const struct endpoint *to, struct text bytes) {
    node_socket_send(CONTAINER_OF(post, struct player, node.post)->socket, to, bytes);
}

static bool create(uint64_t number, const struct key_pair *authority, struct error *error) {
    static const struct community_settings settings = {.beta = 1, .push_after = SECOND};
    static struct stats stats;
    struct player *player = &players[number];
    char name[32];
    snprintf(name, sizeof name, "child%lu", number);
    player->credentials.identity = identity_issue(name, authority);
    player->credentials.keys = key_pair_from(&player->credentials.identity.seed);
    player->node.post.send = send_datagram;
    player->node.post.stats = &stats;
    player->node.post.notary.credentials = &player->credentials;
    node_init(&player->node,
              &(struct arena){.shared = memory_zeroed(1, sizeof(struct shared_state))}, &settings);

    struct filter_shape shape =
        shape_for(objects, (uint32_t)children, (struct filter_shape){0}, (struct filter_shape){0});
    uint8_t *mask = memory_reserve(shape.bits / 8);
    for (uint64_t i = 0; i < objects; i++) {
        struct key key = key_numbered(i * children + number);
        for (unsigned which = 0; which < shape.hashes; which++)
            bloom_set_bit(mask, bloom_position(&key, which, shape.bits), true);
    }
    pusher_show(&player->node.child.pusher, mask, shape);
    return (player->socket = node_socket_open(0, error)) >= 0;
}

/* Returns whether all have joined, and have nothing left to send. */
static bool tend_all(void) {
    bool settled = true;
    for (struct player *player = players; player < players + children; player++) {
        struct node *node = &player->node;
        node->post.now = clock_ticks();
        node->post.wall = clock_wall();
        node_socket_drain(player->socket, node);
        node_tick(node);
        settled &= node->member_table.joined && !pusher_is_busy(&node->child.pusher) &&
                   node->child.lacks_room_since == 0;
    }
    return settled;
}

bool questions_prepare(int count, char *words[], struct error *error) {
    struct key_seed seed;
    if (count != 3 || !text_to_number(text_of(words[1]), &children) ||
        !text_to_number(text_of(words[2]), &objects) || children == 0 || children >= MEMBER_SLOTS ||
        objects == 0 || sodium_init() < 0)
        return fail(error,
                    "expected the operator's key, up to 511 children, and the objects of each");
    if (!item_read(words[0], &operator_key_kind, &seed, error))
        return false;
    struct key_pair authority = key_pair_from(&seed);
    players = memory_zeroed(children, sizeof *players);
    for (uint64_t i = 0; i < children; i++)
        if (!create(i, &authority, error))
            return false;
    for (struct player *player = players; player < players + children; player++) {
        struct node_setup setup = {.community = "default",
                                   .first_parent.port = server.port,
                                   .candidacy.id = key_id(&player->credentials.keys.public)};
        address_parse(TEXT("127.0.0.1"), &setup.first_parent.address);
        node_start(&player->node, &setup);
    }
    for (tick_t began = clock_ticks(); !tend_all();)
        if (clock_ticks() - began > SETTLING_MAX)
            return fail(error, "the parent did not take all of the filters");
    for (struct player *player = players; player < players + children; player++)
        by_slot[player->node.member_table.own_slot] = player;
    return true;
}

void questions_tend(tick_t now) {
    static tick_t due;
    if (now < due)
        return;
    due = now + TEND_EVERY;
    tend_all();
}

void put_question(struct builder *out, uint64_t number) {
    const struct member_table *member_table = &players[number % children].node.member_table;
    struct query query = {.header = {COMMUNITY_VERSION, MESSAGE_QUERY, member_table->own_slot,
                                     number / children + 1}};
    struct key key = key_numbered(object_asked(number));
    memcpy(query.key, &key, sizeof key);
    put(out, BYTES_OF(&query));
    put_seal(out, &member_table->own_keys.queries);
}

bool answer_is_right(struct text message) {
    const struct answer *answer = (const struct answer *)message.data;
    const struct player *asker =
        message.len == sizeof *answer + SEAL_BYTES && answer->header.slot < MEMBER_SLOTS
            ? by_slot[answer->header.slot]
            : NULL;
    if (asker == NULL || !is_sealed(message, &asker->node.member_table.own_keys.answers))
        return false;
    uint64_t object =
        object_asked((answer->header.serial - 1) * children + (uint64_t)(asker - players));
    if (object < children * objects && &players[object % children] != asker)
        return answer->named != NOBODY;
    absent++;
    false_hits += answer->named != NOBODY;
    return true;
}

void print_more_figures(void) {
    printf(", \"false_hit_ratio\": %.6f", (double)false_hits / (double)max_of(absent, 1));
}
