#include "dataplane/port/host_tap.h"

#include "dataplane/port/kernel_link.h"

#include <poll.h>
#include <pthread.h>
#include <unistd.h>

/* Workers make no call to wake us. */
#define LOOK_EVERY_MS 1

static struct {
    struct host_port *rings;
    uint32_t worker_count, frame_max;
    int fd;
} tap;

/* One that the kernel refuses, as while the TAP is down, is lost as it would be on a wire. */
static bool give_kernel(struct host_queue *queue) {
    uint32_t count = ring_count(&queue->ring);
    bool any = false;
    for (; count > 0; count--, ring_consume(&queue->ring, 1)) {
        const struct host_frame *frame = RING_AT(queue->each, queue->ring.consumed);
        any |= write(tap.fd, frame->bytes, frame->len) > 0;
    }
    return any;
}

static bool take_from_kernel(struct host_queue *queue) {
    bool any = false;
    ssize_t len;
    for (struct host_frame *frame; (frame = RING_VACANT(&queue->ring, queue->each)) != NULL &&
                                   (len = read(tap.fd, frame->bytes, sizeof frame->bytes)) > 0;
         any = true) {
        frame->len = (uint16_t)len;
        /* Its MTU may have been raised past the port's, whose buffers would not hold that. */
        if (len <= tap.frame_max)
            ring_produce(&queue->ring);
    }
    return any;
}

static void *run(void *unused) {
    for (;;) {
        bool any = take_from_kernel(&tap.rings->to_wire);
        for (uint32_t i = 0; i < tap.worker_count; i++)
            any |= give_kernel(&tap.rings->to_kernel[i]);
        struct pollfd wait = {tap.fd, POLLIN, 0};
        /* With a full ring or a deleted TAP, poll() would not wait. */
        if (!any && poll(&wait, 1, LOOK_EVERY_MS) > 0 &&
            (wait.revents != POLLIN || ring_count(&tap.rings->to_wire.ring) > 0))
            usleep(100);
    }
    return unused;
}

struct host_port *host_tap_start(const char *name, const struct port *port, uint32_t worker_count,
                                 struct error *error) {
    pthread_t thread;
    tap.fd = kernel_link_make_tap(name, port->mac.bytes, port->device.mtu, error);
    if (tap.fd < 0) {
        fail(error, "host.device: %s", error->message);
        return NULL;
    }
    tap.worker_count = worker_count;
    tap.frame_max = port->device.mtu + TAGGED_HEADER_BYTES;
    tap.rings = memory_reserve(sizeof *tap.rings + worker_count * sizeof *tap.rings->to_kernel);
    int problem = pthread_create(&thread, NULL, run, NULL);
    return problem == 0 || fail(error, "cannot start the host port's thread: %s", strerror(problem))
               ? tap.rings
               : NULL;
}
