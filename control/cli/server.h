/* The control socket. */
#pragma once

#include "control/plane/plane.h"

/* Replaces any socket at `path` with a listening one of mode 0660. Returns it, or -1. */
int cli_listen(const char *path, struct error *error);

/* For as long as the process lasts, which may have only one. */
void cli_serve(struct control *control, int listening);

/* Sends the replies that were waiting, and now can be. */
void cli_tick(struct control *control);
