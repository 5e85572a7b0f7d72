#include "app/ctl/command_line.h"
#include "app/ctl/commands.h"

#include <stdlib.h>
#include <unistd.h>

int main(int count, char *words[]) {
    const char *socket = getenv("UMBEL_SOCKET");
    log_set_tag("umbelctl");
    if (socket == NULL && access(USUAL_SOCKET, F_OK) == 0)
        socket = USUAL_SOCKET;
    return run_command_line(count, words, socket, isatty(STDIN_FILENO));
}
