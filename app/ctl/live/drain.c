#include "app/ctl/ask.h"
#include "app/ctl/print/result.h"
#include "cache/base/clock.h"
#include "control/text/progress.h"

#include <inttypes.h>
#include <unistd.h>

#define DRAIN_SECONDS 600
#define POLL_EVERY (100 * MILLISECOND)

bool drain(const struct invocation *invocation, struct error *error) {
    const char *words[] = {"drain"};
    struct progress progress = {.wanted = invocation->progress, .things = "connections left"};
    tick_t until =
        clock_ticks() + (invocation->seconds != 0 ? invocation->seconds : DRAIN_SECONDS) * SECOND;
    for (json_t *state; (state = ask(invocation->socket, words, 1, error)) != NULL;
         usleep(POLL_EVERY)) {
        uint64_t left = (uint64_t)number_at(state, "connections");
        bool is_done = left == 0 && json_is_false(json_object_get(state, "announced"));
        bool stops = is_done || clock_ticks() >= until;
        progress_show(&progress, 0, left);
        if (stops)
            progress_hide(&progress);
        if (is_done)
            print_result(COMMAND_drain, state, invocation->json);
        json_decref(state);
        if (stops)
            return is_done ||
                   fail(error, "it is still draining, with %" PRIu64 " connections open", left);
    }
    progress_hide(&progress);
    return false;
}
