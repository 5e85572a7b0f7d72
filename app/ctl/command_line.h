/* One command, from the program's arguments or from a line of the shell. */
#pragma once

#include <stdbool.h>

/* `words[0]` is skipped. `socket` may be NULL. Returns the exit status. */
int run_command_line(int count, char *words[], const char *socket, bool may_open_shell);
