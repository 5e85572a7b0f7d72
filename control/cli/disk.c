/* disk, and the requests that `disk check` is made of. */
#include "control/cli/handlers.h"
#include "control/disk/lifecycle.h"

static const char *state_name(const struct volume *volume) {
    if (!volume->configured)
        return "leaving";
    if (volume->state == VOLUME_SERVING)
        return "ok";
    return volume->trouble.message[0] != '\0' ? "out" : "loading";
}

static json_t *note_on(const struct volume *volume) {
    if (volume->trouble.message[0] != '\0')
        return json_text(text_of(volume->trouble.message));
    if (volume->state != VOLUME_SERVING)
        return json_null();
    if (volume->write_credit <= 0)
        return json_string("its daily_writes are used up, so little more is written for now");
    if (volume->settings.size != 0 && volume->settings.size != volume->label.size)
        return json_string("it keeps the size that it was made with, until `umbelctl disk format`");
    return json_null();
}

static json_t *volume_json(const struct volume *volume) {
    const struct rows *rows = &volume->rows;
    return json_pack(
        "{so ss so sI sI sI sI sI sI sI sI sI sI sI sI}", "path",
        json_text(text_of(volume->settings.path)), "state", state_name(volume), "note",
        note_on(volume), "size_bytes",
        (json_int_t)(volume->label.id != 0 ? volume->label.size : volume->settings.size),
        "used_bytes", (json_int_t)rows->bytes, "objects", (json_int_t)rows->objects, "slices",
        (json_int_t)(rows->count - rows->objects), "index_bytes",
        (json_int_t)((rows->end - rows->first) * ROW_MEMORY_BYTES), "reads",
        (json_int_t)volume->counts.reads, "read_bytes", (json_int_t)volume->counts.read_bytes,
        "written_bytes", (json_int_t)volume->counts.written_bytes, "daily_writes",
        (json_int_t)volume_daily_writes(volume), "writes_left",
        (json_int_t)(volume->write_credit > 0 ? volume->write_credit : 0), "errors",
        (json_int_t)volume->counts.errors, "damaged", (json_int_t)volume->counts.damaged);
}

static json_t *tier_json(const struct control *control) {
    const struct tier *tier = &control->tier;
    const struct arena *arena = &control->arena;
    json_t *disks = json_array();
    bool is_saved = saver_is_idle(&tier->saver) && registry_is_saved(&tier->registry);
    VOLUME_EACH(volume, tier) {
        json_array_append_new(disks, volume_json(volume));
        is_saved &= volume->state != VOLUME_SERVING || volume_is_at_rest(volume);
    }
    uint64_t hits = ARENA_STAT(arena, disk_hit), misses = ARENA_STAT(arena, cache_miss);
    return json_pack("{so sI sI so sI sb}", "disks", disks, "timeouts",
                     JSON_STAT(arena, disk_timeouts), "hits", (json_int_t)hits, "hit_ratio",
                     json_ratio((double)hits / (double)max_of(hits + misses, 1)), "queued_bytes",
                     (json_int_t)tier->saver.queued_bytes, "saved", is_saved);
}

static struct volume *volume_named(struct control *control, struct text path, struct error *error) {
    struct volume *volume = tier_volume_at(&control->tier, path);
    if (volume == NULL)
        fail(error, "no disk in the configuration has the path \"%.*s\"",
             TEXT_ARGS(text_first(path, 256)));
    return volume;
}

static enum reply_state await_format(struct control *control, struct deferral *deferral,
                                     json_t *result, struct error *error) {
    const struct volume *volume = deferral->volume;
    (void)control;
    if (volume->state == VOLUME_SERVING) {
        json_object_set_new(result, "size_bytes", json_integer((json_int_t)volume->label.size));
        return REPLY_DONE;
    }
    if (!volume->configured)
        fail(error, "it has been taken out of the configuration");
    else if (volume->trouble.message[0] != '\0')
        fail(error, "cannot format %s: %s", volume->settings.path, volume->trouble.message);
    else
        return REPLY_PENDING;
    return REPLY_FAILED;
}

static json_t *format(struct control *control, struct text path, struct error *error) {
    if (path.len == 0) {
        fail(error, "disk format takes the PATH of a disk");
        return NULL;
    }
    struct volume *volume = volume_named(control, path, error);
    if (volume == NULL)
        return NULL;
    if (volume_wait_so_far(volume) > control->settings.timeouts.disk) {
        fail(error, "cannot format %s until it answers again", volume->settings.path);
        return NULL;
    }

    tier_format(&control->tier, volume);
    defer_reply((struct deferral){.poll = await_format, .volume = volume});
    return json_pack("{so}", "formatted", json_text(path));
}

json_t *handle_check_progress(struct control *control, const struct text arguments[],
                              struct error *error) {
    const struct check *check = &control->tier.check;
    (void)arguments;
    if (check->scan.tier == NULL) {
        fail(error, "the check was lost with a restart of the control plane");
        return NULL;
    }
    return json_pack("{sb so sI sI sI sI}", "running", check->running, "done_share",
                     json_ratio((double)check->scan.passed / (double)max_of(check->scan.total, 1)),
                     "records", (json_int_t)check->records, "bytes", (json_int_t)check->bytes,
                     "damaged", (json_int_t)check->damaged, "unread", (json_int_t)check->skipped);
}

static json_t *begin_check(struct control *control, struct text path, struct error *error) {
    struct tier *tier = &control->tier;
    const struct volume *volume = path.len > 0 ? volume_named(control, path, error) : NULL;
    disk_set disks = disks_serving(&control->arena);
    if (path.len > 0 && volume == NULL)
        return NULL;
    disks &= volume != NULL ? (disk_set)1 << (volume - tier->volumes) : disks;
    if (disks == 0) {
        fail(error, volume != NULL ? "that disk is not in service" : "no disk is in service");
        return NULL;
    }
    if (tier->check.running && tier->check.disks != disks) {
        fail(error, "a check of other disks is running");
        return NULL;
    }
    if (!tier->check.running)
        check_begin(&tier->check, tier, disks);
    return handle_check_progress(control, NULL, error);
}

json_t *handle_disk(struct control *control, const struct text arguments[], struct error *error) {
    if (text_equal(arguments[0], TEXT("format")))
        return format(control, arguments[1], error);
    if (text_equal(arguments[0], TEXT("check")))
        return begin_check(control, arguments[1], error);
    if (arguments[0].len == 0)
        return tier_json(control);
    fail(error, "disk takes nothing, check [PATH] or format PATH");
    return NULL;
}
