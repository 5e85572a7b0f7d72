#include "control/plane/changes.h"

#include "control/config/config.h"
#include "control/log/writer.h"
#include "control/overlay/dht_process.h"
#include "control/plane/apply.h"
#include "control/tls/certificates.h"
#include "control/trust/revocations.h"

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

static struct control *control_of(struct job *compiler) {
    return CONTAINER_OF(compiler, struct control, changes.compiler);
}

static void read_first_credentials(struct job *job) {
    struct control *control = control_of(job);
    struct changes *changes = &control->changes;
    changes->is_valid =
        credentials_load(&changes->draft_credentials, &control->settings.trust, &changes->error);
    if (changes->is_valid)
        revocations_merge(control->arena.trust, &changes->draft_credentials);
}

static void adopt_credentials(struct control *control) {
    struct changes *changes = &control->changes;
    credentials_replace(&changes->credentials, &changes->draft_credentials);
    changes->has_credentials = true;
    revocations_adopt(control->arena.trust, &changes->credentials);
}

bool changes_start(struct control *control, tick_t limit, struct error *error) {
    struct changes *changes = &control->changes;
    list_init(&changes->queue);
    job_start(&changes->compiler, read_first_credentials);
    if (!job_await(&changes->compiler, limit))
        return fail(error, "trust.identity or trust.revoked is taking too long to read");
    if (changes->is_valid)
        adopt_credentials(control);
    else
        *error = changes->error;
    credentials_release(&changes->draft_credentials);
    return changes->is_valid;
}

static bool check_files(const struct settings *running, const struct settings *draft,
                        struct error *error) {
    return (strcmp(draft->log.access, running->log.access) == 0 || log_check(&draft->log, error)) &&
           (uses_overlay(running) || !uses_overlay(draft) || dht_is_installed(error));
}

static bool draft_credentials(struct changes *changes, struct change *change) {
    if (change->edit == read_file || text_starts(text_of(change->key), TEXT("trust.")) ||
        !changes->has_credentials)
        return credentials_load(&changes->draft_credentials, &changes->draft.settings.trust,
                                &change->error);
    credentials_replace(&changes->draft_credentials, &changes->credentials);
    return true;
}

/* The running settings change only in finish(), so they can be read here without a lock. */
static void compile(struct job *job) {
    struct control *control = control_of(job);
    struct changes *changes = &control->changes;
    struct change *change = changes->compiling;
    settings_copy(&changes->draft, &control->settings);
    changes->is_valid = change->edit(control, change, &changes->draft) &&
                        check_files(&control->settings, &changes->draft.settings, &change->error) &&
                        draft_credentials(changes, change);
    if (changes->is_valid)
        revocations_merge(control->arena.trust, &changes->draft_credentials);
}

static void finish(struct control *control, struct change *change) {
    struct changes *changes = &control->changes;
    bool is_reload = change->edit == read_file;
    bool applied = changes->is_valid &&
                   apply_settings(control, &changes->draft.settings, &changes->draft_credentials,
                                  is_reload ? NULL : change->key, &change->error);
    if (applied) {
        adopt_credentials(control);
        log_line("%s", change->log_message);
    } else if (is_reload) {
        log_line("reload failed, and nothing has changed: %s", change->error.message);
    }
    change->state = applied ? CHANGE_APPLIED : CHANGE_REFUSED;
    list_remove(&change->link);
    changes->count--;
    if (!change->is_watched)
        free(change);
}

bool changes_tick(struct control *control) {
    struct changes *changes = &control->changes;
    if (job_collect(&changes->compiler)) {
        if (changes->compiling != NULL)
            finish(control, changes->compiling);
        credentials_release(&changes->draft_credentials);
    }
    if (!job_is_busy(&changes->compiler) && changes->count > 0) {
        changes->compiling = LIST_HEAD_ITEM(&changes->queue, struct change, link);
        job_start(&changes->compiler, compile);
    }
    return changes->count > 0;
}
