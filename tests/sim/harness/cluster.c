#include "tests/sim/harness/cluster.h"

#include "cache/base/pool.h"
#include "tests/sim/harness/epoch.h"

#include <stdio.h>
#include <stdlib.h>

#define STEP (5 * MILLISECOND)
#define MIRROR_BYTES (256 * KIB)

static const struct filter_shape shape = {16384, 5};

#define CLUSTER_NODE_EACH(name, cluster)                                     \
    for (struct cluster_node *const *name##_at = (cluster)->each + 1, *name; \
         name##_at <= (cluster)->each + (cluster)->count && (name = *name##_at); name##_at++)

struct endpoint cluster_address(unsigned number) {
    return (struct endpoint){address_from_ipv4(__builtin_bswap32(0x0a000000 + number)), 3131};
}

struct cluster *cluster_create(uint64_t seed) {
    struct cluster *cluster = memory_zeroed(1, sizeof *cluster);
    EXPECT(sodium_init() >= 0);
    cluster->now = SECOND;
    cluster->random = (struct random){seed};
    cluster->authority = key_pair_from(&(struct key_seed){{1}});
    return cluster;
}

void cluster_destroy(struct cluster *cluster) {
    CLUSTER_NODE_EACH(cluster_node, cluster) {
        cluster_node_kill(cluster_node);
        counting_release(&cluster_node->filter);
        credentials_release(&cluster_node->credentials);
        free(cluster_node->arena.shared);
        free(cluster_node->arena.mirrors);
        free(cluster_node);
    }
    free(cluster);
}

static void send_datagram(struct post *post, const struct endpoint *to, struct text bytes) {
    const struct cluster_node *sender = CONTAINER_OF(post, struct cluster_node, node.post);
    struct cluster *cluster = sender->cluster;
    struct flight *last = &cluster->last[(uint8_t)bytes.data[1]];
    *last = (struct flight){.from = sender->setup.http.address.bytes[15],
                            .to = to->address.bytes[15],
                            .datagram.len = bytes.len};
    memcpy(last->datagram.bytes, bytes.data, bytes.len);
    unsigned copies = !sender->is_up || random_chance(&cluster->random, cluster->loss)
                          ? 0
                          : 1 + random_chance(&cluster->random, cluster->duplication);
    for (; copies > 0 && cluster->flying < LETTERS_IN_FLIGHT_MAX; copies--) {
        last->due = cluster->now + random_below(&cluster->random, cluster->delay_max + 1);
        cluster->flights[cluster->flying++] = *last;
    }
}

struct cluster_node *cluster_add(struct cluster *cluster, enum community_role role, uint16_t rank,
                                 unsigned first_parent) {
    struct cluster_node *cluster_node = cluster->each[++cluster->count] =
        memory_zeroed(1, sizeof *cluster_node);
    struct identity *identity = &cluster_node->credentials.identity;
    pattern_write((char *)&identity->seed, random_below(&cluster->random, UINT32_MAX), 0,
                  sizeof identity->seed);
    cluster_node->credentials.keys = key_pair_from(&identity->seed);
    identity->certificate.key = cluster_node->credentials.keys.public;
    identity->authority = cluster->authority.public;
    snprintf(identity->certificate.name, sizeof identity->certificate.name, "node%u",
             cluster->count);
    certificate_sign(&identity->certificate, TO_CERTIFY, &cluster->authority);
    cluster_node->cluster = cluster;
    cluster_node->settings = (struct community_settings){
        .alpha = USUAL_ALPHA, .beta = USUAL_BETA, .push_after = USUAL_PUSH_AFTER_MS * MILLISECOND};
    cluster_node->setup = (struct node_setup){
        .community = "default",

        .http = cluster_address(cluster->count),
        .candidacy = {role == ROLE_PARENT, rank, key_id(&identity->certificate.key)},
    };
    if (first_parent != 0)
        cluster_node->setup.first_parent = cluster_address(first_parent);
    cluster_node->arena = (struct arena){.shared = memory_zeroed(1, sizeof(struct shared_state)),
                                         .mirrors = memory_zeroed(MIRROR_BYTES, 1),
                                         .mirror_bytes = MIRROR_BYTES};
    counting_reset(&cluster_node->filter, shape.bits);
    return cluster_node;
}

static struct node *node_now(struct cluster_node *cluster_node) {
    struct node *node = &cluster_node->node;
    node->post.now = cluster_node->cluster->now;
    node->post.wall = EPOCH_MS + (wall_t)(node->post.now / MILLISECOND) + cluster_node->clock_error;
    return node;
}

void cluster_node_start(struct cluster_node *cluster_node) {
    struct node *node = memset(&cluster_node->node, 0, sizeof *node);
    node->post.send = send_datagram;
    node->post.stats = &cluster_node->stats;
    node->post.notary.credentials = &cluster_node->credentials;
    node_init(node, &cluster_node->arena, &cluster_node->settings);
    pusher_show(&node->child.pusher, cluster_node->filter.bloom.mask, shape);
    cluster_node->filter.on_change = unsent_note;
    cluster_node->filter.context = &node->child.pusher.unsent;
    cluster_node->is_up = true;
    node_start(node_now(cluster_node), &cluster_node->setup);
}

void cluster_node_kill(struct cluster_node *cluster_node) {
    if (!cluster_node->is_up)
        return;
    cluster_node->is_up = false;
    cluster_node->filter.on_change = NULL;
    node_release(&cluster_node->node);
}

void cluster_node_store(struct cluster_node *cluster_node, unsigned count) {
    struct random *random = &cluster_node->cluster->random;
    for (unsigned i = 0; i < count; i++)
        counting_move(&cluster_node->filter,
                      &(struct key){.halves = {random_below(random, UINT64_MAX),
                                               random_below(random, UINT64_MAX)}},
                      0, shape.hashes);
    cluster_node->node.child.unpushed += count;
}

static void deliver(struct cluster *cluster) {
    size_t kept = 0, count = cluster->flying;
    for (size_t i = 0; i < count; i++) {
        struct flight *flight = &cluster->flights[i];
        struct cluster_node *receiver =
            flight->to <= cluster->count ? cluster->each[flight->to] : NULL;
        struct endpoint from = cluster_address(flight->from);
        if (flight->due > cluster->now)
            cluster->flights[kept++] = *flight;
        else if (receiver != NULL && receiver->is_up &&
                 receiver->side == cluster->each[flight->from]->side)
            node_receive(node_now(receiver), &from,
                         (struct text){flight->datagram.bytes, flight->datagram.len});
    }
    memmove(cluster->flights + kept, cluster->flights + count,
            (cluster->flying - count) * sizeof *cluster->flights);
    cluster->flying -= count - kept;
}

void cluster_advance(struct cluster *cluster, tick_t span) {
    for (tick_t until = cluster->now + span; cluster->now < until;) {
        cluster->now += STEP;
        deliver(cluster);
        CLUSTER_NODE_EACH(cluster_node, cluster)
        if (cluster_node->is_up)
            node_tick(node_now(cluster_node));
    }
}

bool is_mirrored(const struct cluster_node *child, const struct cluster_node *parent) {
    const struct tables *tables = &parent->node.parent->tables;
    const struct table *table = &tables->each[child->node.member_table.own_slot];
    for (uint32_t position = 0; table_is_whole(table) && position < shape.bits; position++)
        if ((bank_slice(tables->base, table->bank, position) >> table->column & 1) !=
            bloom_bit(child->filter.bloom.mask, position))
            return false;
    return table_is_whole(table);
}

struct cluster_node *sole_parent(const struct cluster *cluster, unsigned side) {
    struct cluster_node *parent = NULL;
    unsigned count = 0, parents = 0;
    CLUSTER_NODE_EACH(cluster_node, cluster) {
        bool counts = cluster_node->is_up && cluster_node->side == side;
        count += counts;
        parents += counts && cluster_node->node.parent != NULL;
        parent = counts && cluster_node->node.parent != NULL ? cluster_node : parent;
    }
    CLUSTER_NODE_EACH(cluster_node, cluster) {
        const struct node *node = &cluster_node->node;
        if (cluster_node->is_up && cluster_node->side == side &&
            (parents != 1 || !node->member_table.joined || node->child.member_count != count ||
             node->child.welcome.letter.candidacy.id != parent->setup.candidacy.id))
            return NULL;
    }
    CLUSTER_NODE_EACH(cluster_node, cluster)
    if (cluster_node->is_up && cluster_node->side == side && !is_mirrored(cluster_node, parent))
        return NULL;
    return parent;
}

struct cluster_node *await_sole_parent(struct cluster *cluster, unsigned side, tick_t limit) {
    for (tick_t until = cluster->now + limit; sole_parent(cluster, side) == NULL;
         cluster_advance(cluster, 50 * MILLISECOND))
        if (cluster->now >= until)
            FAIL("they were not one community after %lu ms", limit / MILLISECOND);
    return sole_parent(cluster, side);
}
