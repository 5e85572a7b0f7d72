#include "control/text/state_file.h"

#include "cache/base/clock.h"
#include "cache/base/memory.h"
#include "control/jobs/job.h"
#include "control/text/output.h"

#include <errno.h>
#include <stdlib.h>
#include <zlib.h>

#define RETRY_AFTER SECOND
#define STOP_WAIT (2 * SECOND)

struct contents {
    char *data;
    uint64_t len, capacity;
};

struct state_file {
    char path[PATH_MAX];
    const char *heading;
    struct contents latest;
    bool is_unwritten, has_failed;
    tick_t retry_at;

    /* The job's, while it is busy. */
    struct job job;
    struct contents writing;
    bool is_written;
    struct error error;
};

static uint32_t crc_of(const char *bytes, size_t len) {
    return (uint32_t)crc32(0, (const Bytef *)bytes, (uInt)len);
}

struct state_file *state_file_open(const char *state_dir, const char *name, const char *heading) {
    struct state_file *file = memory_zeroed(1, sizeof *file);
    snprintf(file->path, sizeof file->path, "%s/%s", state_dir, name);
    file->heading = heading;
    return file;
}

static bool read_whole(FILE *stream, const char *heading, struct builder *out) {
    char line[64];
    uint32_t crc;
    if (fgets(line, sizeof line, stream) == NULL || strcmp(line, heading) != 0 ||
        fread(&crc, sizeof crc, 1, stream) != 1)
        return false;
    out->len = fread(out->data, 1, out->capacity, stream);
    return crc == crc_of(out->data, out->len) && fgetc(stream) == EOF;
}

enum state_found state_file_read(struct state_file *file, struct builder *out,
                                 const char *consequence) {
    FILE *stream = fopen(file->path, "rbe");
    if (stream == NULL && errno == ENOENT)
        return STATE_ABSENT;
    const char *why = stream == NULL ? strerror(errno) : "it is damaged, or from a later release";
    bool is_whole = stream != NULL && read_whole(stream, file->heading, out);
    if (stream != NULL)
        fclose(stream);
    if (is_whole)
        return STATE_FOUND;
    out->len = 0;
    log_line("cannot read %s: %s; %s", file->path, why, consequence);
    return STATE_DAMAGED;
}

static void copy(struct contents *to, struct text bytes) {
    MAKE_ROOM(to->data, to->capacity, bytes.len + 1);
    memcpy(to->data, bytes.data, bytes.len);
    to->len = bytes.len;
}

static void write_out(struct job *job) {
    struct state_file *file = CONTAINER_OF(job, struct state_file, job);
    uint32_t crc = crc_of(file->writing.data, file->writing.len);
    struct output output;
    file->is_written = false;
    if (!output_replace(&output, file->path, 0644, &file->error))
        return;
    fputs(file->heading, output.file);
    fwrite(&crc, sizeof crc, 1, output.file);
    fwrite(file->writing.data, 1, file->writing.len, output.file);
    file->is_written = output_end(&output, SURVIVES_A_POWER_CUT, &file->error);
}

static void end_writing(struct state_file *file) {
    if (!file->is_written && !file->has_failed)
        log_line("%s", file->error.message);
    file->has_failed = !file->is_written;
    file->is_unwritten |= file->has_failed;
    file->retry_at = file->has_failed ? clock_ticks() + RETRY_AFTER : 0;
}

void state_file_tick(struct state_file *file) {
    if (job_collect(&file->job))
        end_writing(file);
    if (!file->is_unwritten || job_is_busy(&file->job) || clock_ticks() < file->retry_at)
        return;
    copy(&file->writing, (struct text){file->latest.data, file->latest.len});
    file->is_unwritten = false;
    job_start(&file->job, write_out);
}

bool state_file_is_writing(const struct state_file *file) {
    return file->is_unwritten || job_is_busy(&file->job);
}

void state_file_save(struct state_file *file, struct text bytes) {
    copy(&file->latest, bytes);
    file->is_unwritten = true;
    state_file_tick(file);
}

static void release(struct job *job) {
    struct state_file *file = CONTAINER_OF(job, struct state_file, job);
    free(file->latest.data);
    free(file->writing.data);
    free(file);
}

void state_file_close(struct state_file *file) {
    tick_t until = clock_ticks() + STOP_WAIT;
    for (state_file_tick(file); job_await(&file->job, excess(until, clock_ticks()));
         state_file_tick(file))
        end_writing(file);
    job_abandon(&file->job, release);
}
