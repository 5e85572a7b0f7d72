/* Commands that are one request, or the same one again and again. */
#include "app/ctl/ask.h"
#include "app/ctl/print.h"
#include "cache/base/clock.h"
#include "control/text/progress.h"

#include <inttypes.h>
#include <unistd.h>

#define DRAIN_SECONDS 600

bool ask_and_print(const struct invocation *invocation, enum command_id command,
                   const char *const words[], int count, struct error *error) {
    json_t *result = ask(invocation->socket, words, count, error);
    if (result == NULL)
        return false;
    print_result(command, result, invocation->json);
    json_decref(result);
    return true;
}

bool purge(const struct invocation *invocation, struct error *error) {
    const char *words[] = {invocation->everywhere ? "purge_everywhere" : "purge",
                           invocation->words[1]};
    return ask_and_print(invocation, COMMAND_purge, words, 2, error);
}

bool overlay_is_understood(const struct invocation *invocation, struct error *error) {
    return invocation->word_count == 1 ||
           (invocation->word_count == 3 && strcmp(invocation->words[1], "find") == 0) ||
           fail(error, "overlay takes nothing, or find URL");
}

bool show_overlay(const struct invocation *invocation, struct error *error) {
    char port[24];
    bool finds = invocation->word_count == 3;
    const char *words[] = {"overlay", "find", finds ? invocation->words[2] : "", port};
    snprintf(port, sizeof port, "%" PRIu64, invocation->port);
    return ask_and_print(invocation, COMMAND_overlay, words,
                         finds ? 3 + (invocation->port != 0) : 1, error);
}

bool drain(const struct invocation *invocation, struct error *error) {
    const char *words[] = {"drain"};
    struct progress progress = {.wanted = invocation->progress, .things = "connections left"};
    tick_t until =
        clock_ticks() + (invocation->seconds != 0 ? invocation->seconds : DRAIN_SECONDS) * SECOND;
    for (json_t *state; (state = ask(invocation->socket, words, 1, error)) != NULL;
         usleep(100 * MILLISECOND)) {
        uint64_t left = (uint64_t)number_at(state, "connections");
        bool is_done = left == 0 && json_is_false(json_object_get(state, "announced"));
        progress_show(&progress, 0, left);
        if (is_done || clock_ticks() >= until)
            progress_hide(&progress);
        if (is_done)
            print_result(COMMAND_drain, state, invocation->json);
        json_decref(state);
        if (is_done || clock_ticks() >= until)
            return is_done ||
                   fail(error, "it is still draining, with %" PRIu64 " connections open", left);
    }
    progress_hide(&progress);
    return false;
}
