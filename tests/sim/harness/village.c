#include "tests/sim/harness/village.h"

#include "cache/base/pool.h"
#include "tests/sim/harness/epoch.h"

#include <stdio.h>
#include <stdlib.h>

#define STEP (5 * MILLISECOND)
#define MIRROR_BYTES (256 * KIB)

static const struct filter_shape shape = {16384, 5};

#define VILLAGER_EACH(name, village)                                     \
    for (struct villager *const *name##_at = (village)->each + 1, *name; \
         name##_at <= (village)->each + (village)->count && (name = *name##_at); name##_at++)

struct endpoint village_address(unsigned number) {
    return (struct endpoint){address_from_ipv4(__builtin_bswap32(0x0a000000 + number)), 3131};
}

struct village *village_create(uint64_t seed) {
    struct village *village = memory_zeroed(1, sizeof *village);
    EXPECT(sodium_init() >= 0);
    village->now = SECOND;
    village->random = (struct random){seed};
    village->authority = key_pair_from(&(struct key_seed){{1}});
    return village;
}

void village_destroy(struct village *village) {
    VILLAGER_EACH(villager, village) {
        villager_kill(villager);
        counting_release(&villager->filter);
        credentials_release(&villager->credentials);
        free(villager->arena.board);
        free(villager->arena.mirrors);
        free(villager);
    }
    free(village);
}

static void send_datagram(struct post *post, const struct endpoint *to, struct text bytes) {
    const struct villager *sender = CONTAINER_OF(post, struct villager, node.post);
    struct village *village = sender->village;
    struct flight *last = &village->last[(uint8_t)bytes.data[1]];
    *last = (struct flight){.from = sender->setup.http.address.bytes[15],
                            .to = to->address.bytes[15],
                            .datagram.len = bytes.len};
    memcpy(last->datagram.bytes, bytes.data, bytes.len);
    unsigned copies = !sender->is_up || random_chance(&village->random, village->loss)
                          ? 0
                          : 1 + random_chance(&village->random, village->duplication);
    for (; copies > 0 && village->flying < LETTERS_IN_FLIGHT_MAX; copies--) {
        last->due = village->now + random_below(&village->random, village->delay_max + 1);
        village->flights[village->flying++] = *last;
    }
}

struct villager *village_add(struct village *village, enum community_role role, uint16_t rank,
                             unsigned first_parent) {
    struct villager *villager = village->each[++village->count] =
        memory_zeroed(1, sizeof *villager);
    struct identity *identity = &villager->credentials.identity;
    pattern_write((char *)&identity->seed, random_below(&village->random, UINT32_MAX), 0,
                  sizeof identity->seed);
    villager->credentials.keys = key_pair_from(&identity->seed);
    identity->certificate.key = villager->credentials.keys.public;
    identity->authority = village->authority.public;
    snprintf(identity->certificate.name, sizeof identity->certificate.name, "node%u",
             village->count);
    certificate_sign(&identity->certificate, TO_CERTIFY, &village->authority);
    villager->village = village;
    villager->settings = (struct community_settings){
        .alpha = USUAL_ALPHA, .beta = USUAL_BETA, .push_after = USUAL_PUSH_AFTER_MS * MILLISECOND};
    villager->setup = (struct node_setup){
        .community = "default",

        .http = village_address(village->count),
        .candidacy = {role == ROLE_PARENT, rank, key_id(&identity->certificate.key)},
    };
    if (first_parent != 0)
        villager->setup.first_parent = village_address(first_parent);
    villager->arena = (struct arena){.board = memory_zeroed(1, sizeof(struct board)),
                                     .mirrors = memory_zeroed(MIRROR_BYTES, 1),
                                     .mirror_bytes = MIRROR_BYTES};
    counting_reset(&villager->filter, shape.bits);
    return villager;
}

static struct node *node_now(struct villager *villager) {
    struct node *node = &villager->node;
    node->post.now = villager->village->now;
    node->post.wall = EPOCH_MS + (wall_t)(node->post.now / MILLISECOND) + villager->clock_error;
    return node;
}

void villager_start(struct villager *villager) {
    struct node *node = memset(&villager->node, 0, sizeof *node);
    node->post.send = send_datagram;
    node->post.stats = &villager->stats;
    node->post.notary.credentials = &villager->credentials;
    node_init(node, &villager->arena, &villager->settings);
    pusher_show(&node->child.pusher, villager->filter.bloom.mask, shape);
    villager->filter.on_change = unsent_note;
    villager->filter.context = &node->child.pusher.unsent;
    villager->is_up = true;
    node_start(node_now(villager), &villager->setup);
}

void villager_kill(struct villager *villager) {
    if (!villager->is_up)
        return;
    villager->is_up = false;
    villager->filter.on_change = NULL;
    node_release(&villager->node);
}

void villager_store(struct villager *villager, unsigned count) {
    struct random *random = &villager->village->random;
    for (unsigned i = 0; i < count; i++)
        counting_move(&villager->filter,
                      &(struct key){.halves = {random_below(random, UINT64_MAX),
                                               random_below(random, UINT64_MAX)}},
                      0, shape.hashes);
    villager->node.child.unpushed += count;
}

static void deliver(struct village *village) {
    size_t kept = 0, count = village->flying;
    for (size_t i = 0; i < count; i++) {
        struct flight *flight = &village->flights[i];
        struct villager *receiver = flight->to <= village->count ? village->each[flight->to] : NULL;
        struct endpoint from = village_address(flight->from);
        if (flight->due > village->now)
            village->flights[kept++] = *flight;
        else if (receiver != NULL && receiver->is_up &&
                 receiver->side == village->each[flight->from]->side)
            node_receive(node_now(receiver), &from,
                         (struct text){flight->datagram.bytes, flight->datagram.len});
    }
    memmove(village->flights + kept, village->flights + count,
            (village->flying - count) * sizeof *village->flights);
    village->flying -= count - kept;
}

void village_advance(struct village *village, tick_t span) {
    for (tick_t until = village->now + span; village->now < until;) {
        village->now += STEP;
        deliver(village);
        VILLAGER_EACH(villager, village)
            if (villager->is_up)
                node_tick(node_now(villager));
    }
}

bool is_mirrored(const struct villager *child, const struct villager *parent) {
    const struct tables *tables = &parent->node.parent->tables;
    const struct table *table = &tables->each[child->node.seating.own_seat];
    for (uint32_t position = 0; table_is_whole(table) && position < shape.bits; position++)
        if ((bank_slice(tables->base, table->bank, position) >> table->column & 1) !=
            bloom_bit(child->filter.bloom.mask, position))
            return false;
    return table_is_whole(table);
}

struct villager *sole_parent(const struct village *village, unsigned side) {
    struct villager *parent = NULL;
    unsigned count = 0, parents = 0;
    VILLAGER_EACH(villager, village) {
        bool counts = villager->is_up && villager->side == side;
        count += counts;
        parents += counts && villager->node.parent != NULL;
        parent = counts && villager->node.parent != NULL ? villager : parent;
    }
    VILLAGER_EACH(villager, village) {
        const struct node *node = &villager->node;
        if (villager->is_up && villager->side == side &&
            (parents != 1 || !node->seating.joined || node->child.member_count != count ||
             node->child.welcome.letter.candidacy.id != parent->setup.candidacy.id))
            return NULL;
    }
    VILLAGER_EACH(villager, village)
        if (villager->is_up && villager->side == side && !is_mirrored(villager, parent))
            return NULL;
    return parent;
}

struct villager *await_sole_parent(struct village *village, unsigned side, tick_t limit) {
    for (tick_t until = village->now + limit; sole_parent(village, side) == NULL;
         village_advance(village, 50 * MILLISECOND))
        if (village->now >= until)
            FAIL("they were not one community after %lu ms", limit / MILLISECOND);
    return sole_parent(village, side);
}
