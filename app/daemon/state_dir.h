/* The directory that one running instance owns, and the control socket in it. */
#pragma once

#include "cache/arena/settings.h"
#include "host/privileges.h"

struct state_dir {
    char path[STATE_DIR_MAX + 1], socket_path[STATE_DIR_MAX + 16];
    unsigned levels_made;
    int lock;
    /* Ours and not the control plane's, so that commands wait while that restarts. */
    int cli_socket;
};

/* Makes the directory if need be, and locks it until every process of this instance has gone. */
bool state_dir_claim(struct state_dir *state, const char *path, struct error *error);

/* Gives the directory to that account, if we made it. Whoever is in its group may use the socket.
 */
bool state_dir_share(const struct state_dir *state, const struct account_ids *ids,
                     struct error *error);

/* Removes the socket, and the directories that state_dir_claim() made. It waits for up to a second.
 */
void state_dir_release(struct state_dir *state);
