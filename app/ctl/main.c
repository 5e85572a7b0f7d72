#include "app/ctl/command_line.h"
#include "app/ctl/commands.h"
#include "control/config/config.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* That of the packaged service, if that is installed. */
static const char *usual_socket(void) {
    static struct settings_buffer config;
    static char path[sizeof config.settings.state_dir + sizeof "/" CLI_SOCKET_NAME];
    if (config_load(USUAL_CONFIG, &config, &(struct error){0})) {
        snprintf(path, sizeof path, "%s/" CLI_SOCKET_NAME, config.settings.state_dir);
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
