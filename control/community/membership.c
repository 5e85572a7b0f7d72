#include "control/community/membership.h"

#include "cache/base/clock.h"
#include "control/community/socket.h"

#include <event2/event.h>
#include <stdlib.h>
#include <unistd.h>

#define UNANSWERED_TOLERATED 3

static void send_datagram(struct post *post, const struct endpoint *to, struct text bytes) {
    const struct membership *membership = CONTAINER_OF(post, struct membership, node.post);
    node_socket_send(event_get_fd(membership->readable), to, bytes);
}

static struct node *node_now(struct membership *membership) {
    membership->node.post.now = clock_ticks();
    membership->node.post.wall = clock_wall();
    return &membership->node;
}

/* A node that others cannot reach falls silent, so that they do without it. */
static bool workers_are_up(const struct membership *membership) {
    const struct shared_state *shared = membership->node.arena.shared;
    return load_acquire(&shared->dataplane.ready) && shared->ports[membership->carrier].up;
}

static void on_readable(evutil_socket_t fd, short what, void *argument) {
    struct membership *membership = argument;
    (void)what;
    node_socket_drain(fd, workers_are_up(membership) ? node_now(membership) : NULL);
    if (workers_are_up(membership))
        node_tick(node_now(membership));
}

struct membership *membership_create(struct event_base *events, struct reclaimer *reclaimer) {
    struct membership *membership = memory_zeroed(1, sizeof *membership);
    struct node *node = &membership->node;
    membership->events = events;
    membership->filter.reclaimer = reclaimer;
    membership->filter.child = &node->child;
    node->post.send = send_datagram;
    node->post.stats = &reclaimer->store.area->stats;
    node->post.notary.credentials = &membership->credentials;
    node_init(node, &reclaimer->store.arena, &membership->settings);
    return membership;
}

static void use_socket(struct membership *membership, int fd) {
    if (membership->readable != NULL) {
        int old = event_get_fd(membership->readable);
        event_free(membership->readable);
        close(old);
    }
    membership->readable =
        fd >= 0 ? event_new(membership->events, fd, EV_READ | EV_PERSIST, on_readable, membership)
                : NULL;
    if (fd >= 0)
        event_add(membership->readable, NULL);
}

void membership_destroy(struct membership *membership) {
    own_filter_stop(&membership->filter);
    node_release(node_now(membership));
    use_socket(membership, -1);
    credentials_release(&membership->credentials);
    free(membership);
}

static struct node_setup node_setup_for(const struct settings *settings,
                                        const struct credentials *credentials) {
    const struct community_settings *community = &settings->community;
    struct endpoint http = endpoint_for_members(settings, &community->address);
    struct node_setup setup = {
        .first_parent = community->parent,
        .http = http,
        .lookups = {http.address, (uint16_t)community->port},
        .relays = listener_for_members(settings)->mode == MODE_FORWARD,
        .candidacy = {community->role == ROLE_PARENT, (uint16_t)community->rank,
                      credentials_id(credentials)},
    };
    memcpy(setup.community, community->name, sizeof setup.community);
    return setup;
}

bool membership_configure(struct membership *membership, const struct settings *settings,
                          const struct credentials *credentials, struct error *error) {
    const struct community_settings *wanted = &settings->community;
    bool takes_part = wanted->role != ROLE_NONE;
    bool keeps_socket =
        takes_part && membership->readable != NULL && wanted->port == membership->settings.port;
    int fd = -1;
    if (takes_part && !keeps_socket && (fd = node_socket_open((uint16_t)wanted->port, error)) < 0)
        return fail(error, "community.port: %s", error->message);
    struct node *node = node_now(membership);
    if (!keeps_socket) {
        node_stop(node, true);
        use_socket(membership, fd);
    }
    credentials_replace(&membership->credentials, credentials);
    membership->settings = *wanted;
    if (takes_part) {
        struct node_setup setup = node_setup_for(settings, &membership->credentials);
        membership->carrier = port_with(settings, &setup.http.address)->carrier;
        node_start(node, &setup);
    }
    return true;
}

static void check_lookups(struct node *node) {
    for (uint32_t i = 0; i < node->arena.worker_count; i++) {
        const struct thread_area *area = arena_thread_area(&node->arena, i);
        if (area->queries.unanswered >= UNANSWERED_TOLERATED &&
            area->queries.unanswered_since + LOST_AFTER < node->post.now)
            note_trouble(&node->post,
                         "our look-ups get no answer at %s; check the route there, and the "
                         "parent's community.address",
                         endpoint_name(&node->member_table.lookups).string);
    }
}

bool membership_tick(struct membership *membership) {
    struct node *node = node_now(membership);
    bool busy = own_filter_tick(&membership->filter, &membership->settings, node->post.now,
                                node->post.wall);
    if (!node->running || !workers_are_up(membership))
        return busy;
    if (node->post.now >= node->child.beat_at) {
        node->child.local_hits = ARENA_STAT(&node->arena, cache_hit);
        node->child.quasi_hits = ARENA_STAT(&node->arena, community_quasi_hits);
        if (node->member_table.joined)
            check_lookups(node);
    }
    node_tick(node);
    return busy || (node->child.joined && pusher_is_busy(&node->child.pusher));
}
