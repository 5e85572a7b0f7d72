/* What a member that holds the keys could send a parent or a child, and raw bytes from anyone. */
#include "tests/fuzz/harness.h"
#include "tests/sim/harness/cluster.h"

enum { FROM_PARENT = 1, AS_IT_IS = 2, SIGNED = 4, NUMBERED = 8 };

static void send_one(struct cluster *cluster, struct text *input) {
    unsigned how = draw(input, 1);
    struct node *sender = &cluster->each[how & FROM_PARENT ? 1 : 2]->node;
    struct endpoint from = cluster_address(how & FROM_PARENT ? 1 : 2),
                    to = cluster_address(how & FROM_PARENT ? 2 : 1);
    struct signed_session *session = how & FROM_PARENT && sender->parent != NULL
                                         ? parent_session(sender->parent, 1)
                                         : &sender->child.session;
    struct text bytes = draw_bytes(input, draw(input, 1));
    char room[512];
    struct builder out = BUILDER_ON(room);
    if (how & AS_IT_IS) {
        node_receive(&cluster->each[how & FROM_PARENT ? 2 : 1]->node, &from, bytes);
    } else if (how & SIGNED) {
        struct letter letter = letter_of(&sender->post, MESSAGE_JOIN + (how >> 4) % 4);
        put(&out, BYTES_OF(&letter));
        put(&out, bytes);
        send_letter(&sender->post, &to, built(&out));
    } else if (session != NULL) {
        send_sealed(&sender->post, session, MESSAGE_BEAT + (how >> 4) % 4,
                    how & NUMBERED ? BYTES_OF(&sender->child.pusher.acked) : TEXT(""), bytes);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    struct text input = {(const char *)data, size};
    struct cluster *cluster = cluster_create(1);
    cluster_node_start(cluster_add(cluster, ROLE_PARENT, 1, 0));
    cluster_node_start(cluster_add(cluster, ROLE_CHILD, 1, 1));
    await_sole_parent(cluster, 0, SECOND);
    while (input.len > 0) {
        send_one(cluster, &input);
        cluster_advance(cluster, MILLISECOND);
    }
    cluster_destroy(cluster);
    return 0;
}
