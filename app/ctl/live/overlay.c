#include "app/ctl/ask.h"

#include <inttypes.h>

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
