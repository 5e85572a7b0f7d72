/* umbel-dht: the overlay's distributed hash table, as a child of the control plane. */
#include "app/dht/table.h"
#include "app/exit_status.h"
#include "cache/base/clock.h"

#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

#define LOOK_EVERY_MS 20

static bool take_request(void) {
    struct dht_message request;
    ssize_t len = recv(STDIN_FILENO, &request, sizeof request, 0);
    if (len < (ssize_t)DHT_HEADER_BYTES || request.operation >= DHT_OPERATIONS_MAX)
        return false;
    table_begin(&request, (struct text){request.value, (size_t)len - DHT_HEADER_BYTES});
    return true;
}

/* Until the control plane has gone. Requests wait in the socket while the table takes none. */
static void serve(void) {
    for (tick_t pulse_at = 0;;) {
        tick_t now = clock_ticks();
        if (now >= pulse_at) {
            send(STDIN_FILENO, &(struct dht_message){.kind = DHT_PULSE}, DHT_HEADER_BYTES,
                 MSG_NOSIGNAL);
            pulse_at = now + DHT_PULSE_EVERY;
        }
        struct pollfd control = {STDIN_FILENO, table_tend(now) ? POLLIN : 0, 0};
        if (poll(&control, 1, LOOK_EVERY_MS) > 0 && (control.revents != POLLIN || !take_request()))
            return;
    }
}

int main(void) {
    struct dht_greeting greeting;
    struct error error;
    log_set_tag("umbel-dht");
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    ssize_t len = recv(STDIN_FILENO, &greeting, sizeof greeting, MSG_DONTWAIT);
    if (len < 0) {
        log_line("umbeld starts this program when its configuration has an overlay");
        return EXIT_USAGE;
    }
    if (len != sizeof greeting || greeting.version != DHT_WIRE_VERSION) {
        log_line("umbeld is of another release; restart it");
        return EXIT_FAILURE;
    }
    if (!table_open(&greeting.setup, STDIN_FILENO, &error)) {
        log_line("%s", error.message);
        return EXIT_FAILURE;
    }
    serve();
    _exit(EXIT_SUCCESS); /* OpenDHT's thread is still running, so no destructor may */
}
