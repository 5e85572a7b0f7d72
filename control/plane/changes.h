/* Changes of the settings, by a reload or a command. They are made one at a time. Each is compiled
 * by a job, as that reads files and builds tables, and is then applied on the loop. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/list.h"
#include "cache/base/log.h"
#include "control/jobs/job.h"
#include "control/trust/credentials.h"

#define CHANGES_QUEUED_MAX 256

struct control;
struct change;

/* Turns `draft`, a copy of the running settings, into the new ones. Thread: the compiler's, so it
 * may only read `control->settings` and `control->config_path`. */
typedef bool change_edit_fn(const struct control *control, struct change *change,
                            struct settings_buffer *draft);

struct change {
    struct link link;
    enum { CHANGE_PENDING, CHANGE_APPLIED, CHANGE_REFUSED } state;
    struct error error; /* why it was refused; nothing has then changed */
    bool is_watched;
    change_edit_fn *edit;
    char key[128]; /* the one that it changes; empty if any may */
    char log_message[512];
    struct text value;
    char value_room[];
};

struct changes {
    struct list queue;
    uint32_t count;
    bool has_credentials;
    struct credentials credentials; /* of the running settings */

    /* The job's, while it is busy. */
    struct job compiler;
    struct change *compiling; /* NULL for the first reading of the credentials */
    bool is_valid;
    struct settings_buffer draft;
    struct credentials draft_credentials;
    struct error error;
};

/* Reads the credentials of the running settings. If their files do not answer within `limit`, it
 * fails, and the next change reads them again. */
bool changes_start(struct control *control, tick_t limit, struct error *error);

/* Each queues a change, and returns it for the caller to watch until change_unwatch(). NULL if too
 * many are queued. `value` is copied. */
struct change *change_submit(struct control *control, change_edit_fn *edit, struct text key,
                             struct text value, struct error *error);
struct change *change_reload(struct control *control, struct error *error);
struct change *change_set(struct control *control, struct text key, struct text value,
                          struct error *error);

/* The change goes on if it is still pending. */
void change_unwatch(struct change *change);

/* Returns whether any is pending. */
bool changes_tick(struct control *control);
