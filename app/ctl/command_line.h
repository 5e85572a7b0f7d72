/* One command, from the program's arguments or from a line of the shell. */
#pragma once

#include "app/ctl/ask.h"

#define EXIT_USAGE 2
#define USUAL_SOCKET "/var/lib/umbel/" CLI_SOCKET_NAME
#define USUAL_CONFIG "/etc/umbel/umbel.conf"

/* `words[0]` is skipped. `socket` may be NULL. Returns the exit status. */
int run_command_line(int count, char *words[], const char *socket, bool may_open_shell);

/* shell.c */
int run_shell(const char *socket);
