/* Command lines, described by a table. Their values are written as in the configuration. */
#pragma once

#include "control/config/keys.h"

#define FLAGS_MAX 64

/* It sets a switch, or a text, or else what the program makes of it. */
struct flag {
    const char *name, *argument, *help; /* a NULL name ends a table */
    char letter;
    struct config_key value;
    size_t switch_at, text_at; /* in the program's options, whose first member is neither */
    const char *heading;       /* of the flags from this one on */
};

struct command_line {
    const char *program, *usage;
    const struct flag *flags;
    bool (*apply)(void *options, const struct flag *flag, const char *value, struct error *error);
};

/* Leaves `optind` at the first operand. Adds --help and --version, and exits after either. */
bool flags_parse(const struct command_line *line, void *options, int count, char *words[],
                 struct error *error);
