#include "app/ctl/command_line.h"
#include "app/ctl/commands.h"
#include "control/config/config.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* That of the packaged service, if that is installed. */
static const char *usual_socket(void) {
    char state_dir[STATE_DIR_MAX + 1];
    static char path[sizeof state_dir + sizeof "/" CLI_SOCKET_NAME];
    if (config_state_dir(USUAL_CONFIG, state_dir)) {
        snprintf(path, sizeof path, "%s/" CLI_SOCKET_NAME, state_dir);
        /* The file's state_dir may have been edited since the start. */
        if (access(path, F_OK) == 0 || access(USUAL_SOCKET, F_OK) != 0)
            return path;
    }
    return access(USUAL_SOCKET, F_OK) == 0 ? USUAL_SOCKET : NULL;
}

int main(int count, char *words[]) {
    const char *socket = getenv("UMBEL_SOCKET");
    log_set_tag("umbelctl");
    return run_command_line(count, words, socket != NULL ? socket : usual_socket(),
                            isatty(STDIN_FILENO));
}
