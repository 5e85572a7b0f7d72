#include "app/ctl/ask.h"

bool purge(const struct invocation *invocation, struct error *error) {
    const char *words[] = {invocation->everywhere ? "purge_everywhere" : "purge",
                           invocation->words[1]};
    return ask_and_print(invocation, COMMAND_purge, words, 2, error);
}
