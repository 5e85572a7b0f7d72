#include "control/multicast/network.h"

#include "control/multicast/group_socket.h"
#include "control/multicast/node.h"
#include "control/multicast/norm.h"
#include "control/multicast/trouble.h"

#include <errno.h>
#include <event2/event.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <unistd.h>

/* Checking one announcement takes 0.1 ms. */
#define HEARD_AT_ONCE 64

struct network {
    struct multicast_transport transport;
    struct multicast_node *node;
    struct norm *norm;
    struct event *readable;
    union socket_address group;
};

static struct network *network_of(struct multicast_transport *transport) {
    return CONTAINER_OF(transport, struct network, transport);
}

static void on_readable(evutil_socket_t fd, short what, void *argument) {
    struct network *network = argument;
    (void)what;
    multicast_wake(network->node);
    for (unsigned count = 0; count < HEARD_AT_ONCE; count++) {
        char bytes[ANNOUNCEMENT_BYTES_MAX];
        alignas(struct cmsghdr) char notes[CMSG_SPACE(sizeof(int))];
        struct msghdr message = {.msg_iov = &(struct iovec){bytes, sizeof bytes},
                                 .msg_iovlen = 1,
                                 .msg_control = notes,
                                 .msg_controllen = sizeof notes};
        ssize_t len = recvmsg(fd, &message, 0);
        int ttl = 0;
        if (len < 0)
            return;
        if (CMSG_FIRSTHDR(&message) != NULL)
            memcpy(&ttl, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof ttl);
        multicast_hear(network->node, (struct text){bytes, (size_t)len}, (uint8_t)ttl);
    }
}

static void announce(struct multicast_transport *transport, struct text bytes) {
    struct network *network = network_of(transport);
    bool sent = sendto(event_get_fd(network->readable), bytes.data, bytes.len, 0,
                       &network->group.any, sizeof network->group) >= 0;
    if (!sent)
        multicast_note_trouble(network->node, "cannot send an announcement: %s", strerror(errno));
}

static struct channel_session *open_session(struct multicast_transport *transport,
                                            struct channel_end end) {
    return norm_open(network_of(transport)->norm, end);
}

static void pace(struct multicast_transport *transport, uint64_t bytes_per_second, tick_t now) {
    norm_pace(network_of(transport)->norm, bytes_per_second, now);
}

static void destroy(struct multicast_transport *transport) {
    struct network *network = network_of(transport);
    int fd = event_get_fd(network->readable);
    event_free(network->readable);
    close(fd);
    norm_destroy(network->norm);
    free(network);
}

static int join(const struct multicast_settings *settings, union socket_address *group,
                struct error *error) {
    int fd = group_socket_open(settings, announcement_group(settings), FOR_ANNOUNCEMENTS, group);
    if (fd < 0 && errno == ENODEV)
        fail(error, "multicast.interface: the kernel has no interface called %s",
             settings->interface);
    else if (fd < 0)
        fail(error, "multicast: cannot join the announcement channel on %s: %s",
             settings->interface, strerror(errno));
    return fd;
}

struct multicast_transport *network_transport_open(struct event_base *events,
                                                   const struct multicast_settings *settings,
                                                   struct multicast_node *node,
                                                   struct error *error) {
    union socket_address group;
    int fd = join(settings, &group, error);
    struct norm *norm = fd >= 0 ? norm_create(events, settings, node, error) : NULL;
    if (norm == NULL) {
        if (fd >= 0)
            close(fd);
        return NULL;
    }
    struct network *network = memory_zeroed(1, sizeof *network);
    *network = (struct network){
        {announce, open_session, norm_close, norm_is_ready, norm_send, pace, destroy},
        node,
        norm,
        event_new(events, fd, EV_READ | EV_PERSIST, on_readable, network),
        group};
    event_add(network->readable, NULL);
    return &network->transport;
}
