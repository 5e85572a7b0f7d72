/* What doctor's checks share. */
#pragma once

#include "cache/arena/settings.h"
#include "host/machine.h"

#include <jansson.h>

enum grade { FINE, WARNING, FAULT };

struct examination {
    const struct settings *settings;
    const char *config_path;
    json_t *running; /* the status of an umbeld with this state_dir, or NULL */
    json_t *findings;
    bool has_fault;
};

/* The fix follows the finding, after a line break. It must outlast a reboot. One that is a command
 * for root's shell starts with "run: ". */
void note(struct examination *exam, const char *topic, enum grade grade, const char *format, ...)
    PRINTF_LIKE(4);

#define ON_THE_COMMAND_LINE " to the kernel's command line, and reboot"

/* As one word for a shell. */
struct fact quoted(const char *word);

void examine_memory(struct examination *exam);
void examine_ports(struct examination *exam);
void examine_cores(struct examination *exam);
void examine_user(struct examination *exam);
void examine_listeners(struct examination *exam);
