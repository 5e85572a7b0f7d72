#include "control/plane/changes.h"

#include "control/config/config.h"
#include "control/plane/apply.h"
#include "control/tls/certificates.h"

#include <stdio.h>
#include <stdlib.h>

struct change *change_submit(struct control *control, change_edit_fn *edit, struct text key,
                             struct text value, struct error *error) {
    struct changes *changes = &control->changes;
    if (changes->count == CHANGES_QUEUED_MAX) {
        fail(error, "too many changes of the settings are waiting");
        return NULL;
    }
    struct change *change = memory_zeroed(1, sizeof *change + value.len);
    change->edit = edit;
    change->is_watched = true;
    change->value = (struct text){memcpy(change->value_room, value.data, value.len), value.len};
    snprintf(change->key, sizeof change->key, "%.*s", TEXT_ARGS(key));
    list_append(&changes->queue, &change->link);
    changes->count++;
    changes_tick(control);
    return change;
}

static bool read_file(const struct control *control, struct change *change,
                      struct settings_buffer *draft) {
    snprintf(change->log_message, sizeof change->log_message, "reloaded %s", control->config_path);
    return config_reload(control->config_path, &control->settings, draft, &change->error) &&
           certificates_check_keys(&draft->settings, &change->error);
}

struct change *change_reload(struct control *control, struct error *error) {
    return change_submit(control, read_file, TEXT(""), TEXT(""), error);
}

static bool set_key(const struct control *control, struct change *change,
                    struct settings_buffer *draft) {
    (void)control;
    snprintf(change->log_message, sizeof change->log_message, "set %s to %.*s", change->key,
             TEXT_ARGS(change->value));
    return config_set(draft, change->key, change->value, &change->error);
}

struct change *change_set(struct control *control, struct text key, struct text value,
                          struct error *error) {
    return change_submit(control, set_key, key, value, error);
}

void change_unwatch(struct change *change) {
    change->is_watched = false;
    if (change->state != CHANGE_PENDING)
        free(change);
}

static struct change *oldest(const struct changes *changes) {
    return CONTAINER_OF(changes->queue.ends.next, struct change, link);
}

/* The running settings change only in finish(), so they can be read here without a lock. */
static void *compile(void *argument) {
    struct control *control = argument;
    struct changes *changes = &control->changes;
    struct change *change = oldest(changes);
    settings_copy(&changes->draft, &control->settings);
    changes->is_valid = change->edit(control, change, &changes->draft);
    store_release(&changes->has_compiled, true);
    return NULL;
}

static void finish(struct control *control, bool is_valid) {
    struct changes *changes = &control->changes;
    struct change *change = oldest(changes);
    bool is_reload = change->edit == read_file;
    bool applied = is_valid && apply_settings(control, &changes->draft.settings,
                                              is_reload ? NULL : change->key, &change->error);
    if (applied)
        log_line("%s", change->log_message);
    else if (is_reload)
        log_line("reload failed, and nothing has changed: %s", change->error.message);
    change->state = applied ? CHANGE_APPLIED : CHANGE_REFUSED;
    list_remove(&change->link);
    changes->count--;
    if (!change->is_watched)
        free(change);
}

bool changes_tick(struct control *control) {
    struct changes *changes = &control->changes;
    if (changes->is_compiling && load_acquire(&changes->has_compiled)) {
        pthread_join(changes->compiler, NULL);
        changes->is_compiling = changes->has_compiled = false;
        finish(control, changes->is_valid);
    }
    if (!changes->is_compiling && changes->count > 0) {
        int problem = pthread_create(&changes->compiler, NULL, compile, control);
        changes->is_compiling = problem == 0;
        if (problem != 0)
            finish(control,
                   fail(&oldest(changes)->error, "cannot start a thread: %s", strerror(problem)));
    }
    return changes->count > 0;
}
