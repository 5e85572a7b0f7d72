/* umbelctl with no command: history, and completion of commands and keys. */
#pragma once

/* `socket` may be NULL. Returns the exit status. */
int run_shell(const char *socket);
