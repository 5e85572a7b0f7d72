/* One service thread's lines for tls.key_log. A job appends them to the file. */
#pragma once

#include "cache/arena/settings.h"
#include "control/jobs/job.h"

#define KEY_LOG_BYTES (64 * KIB)

struct key_lines {
    char path[sizeof((struct tls_settings *)0)->key_log]; /* empty if there is no log */
    size_t len;
    char bytes[KEY_LOG_BYTES];
};

/* Zeroed to begin with. */
struct key_log {
    struct key_lines pending;

    /* The job's, while it is busy. */
    struct job job;
    struct key_lines writing;
    bool is_failing;
};

void key_log_configure(struct key_log *log, const struct tls_settings *settings);

/* The line is dropped if KEY_LOG_BYTES are waiting. */
void key_log_add(struct key_log *log, const char *line);

/* Waits for up to a second for the lines to be written, and not at all while an earlier write is
 * overdue. */
void key_log_flush(struct key_log *log);

/* Waits for as long as a write takes. */
void key_log_destroy(struct key_log *log);
