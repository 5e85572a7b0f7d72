#include "control/purges/journal.h"

#include "cache/base/clock.h"
#include "cache/base/memory.h"
#include "control/jobs/job.h"
#include "control/text/output.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>
#include <zlib.h>

#define HEADING "umbel-purges 1\n"
/* It is written anew when it has this many more records than twice what it had then. */
#define SLACK_RECORDS 262144
/* If more than this wait for a write, it is written anew from the arena instead. */
#define PENDING_MAX 32768
#define RETRY_AFTER SECOND
#define STOP_WAIT (2 * SECOND)

enum { IS_TAG = 1, IS_SOFT = 2 };

struct journal_record {
    uint64_t namespace_id, subject, prefix_lengths, serial;
    uint32_t flags, crc;
};

struct records {
    uint64_t count; /* may be over PENDING_MAX, and the rest are then only in the arena */
    struct journal_record each[PENDING_MAX];
};

struct journal {
    struct arena arena;
    char path[STATE_DIR_MAX + 16];
    uint64_t added, synced;
    struct records *pending, buffers[2];
    struct error fault; /* empty if there is none */
    tick_t retry_at;

    /* The job's, while it is busy. */
    struct job job;
    struct records *writing;
    uint64_t covers; /* so many of those added */
    bool needs_rewriting;
    uint64_t in_file, rewrite_at;
    struct error error;
};

static uint32_t crc_of(const struct journal_record *record) {
    return (uint32_t)crc32(0, (const Bytef *)record, offsetof(struct journal_record, crc));
}

static struct journal_record record_of(const struct tombstone *tombstone, uint64_t serial) {
    struct journal_record record = {tombstone->namespace_id,
                                    tombstone->subject,
                                    tombstone->prefix_lengths,
                                    serial,
                                    (tombstone->is_tag ? IS_TAG : 0) |
                                        (tombstone->is_soft ? IS_SOFT : 0),
                                    0};
    record.crc = crc_of(&record);
    return record;
}

struct rewriting {
    FILE *file;
    uint64_t count;
};

static void write_one(void *context, const struct tombstone *tombstone, uint64_t serial) {
    struct rewriting *rewriting = context;
    struct journal_record record = record_of(tombstone, serial);
    rewriting->count += fwrite(&record, sizeof record, 1, rewriting->file);
}

/* From the arena, which has all that is pending too. */
static bool rewrite(struct journal *journal, struct error *error) {
    struct output output;
    if (!output_replace(&output, journal->path, 0644, error))
        return false;
    struct rewriting rewriting = {output.file, 0};
    fputs(HEADING, output.file);
    tombstones_list(&journal->arena, write_one, &rewriting);
    journal->in_file = rewriting.count;
    journal->rewrite_at = 2 * rewriting.count + SLACK_RECORDS;
    return output_end(&output, SURVIVES_A_POWER_CUT, error);
}

static bool append(struct journal *journal, const struct records *records) {
    size_t bytes = records->count * sizeof *records->each;
    int fd = open(journal->path, O_WRONLY | O_APPEND | O_NOFOLLOW | O_CLOEXEC);
    bool is_written =
        fd >= 0 && write(fd, records->each, bytes) == (ssize_t)bytes && fdatasync(fd) == 0;
    if (fd >= 0)
        close(fd);
    journal->in_file += records->count;
    return is_written;
}

/* After any failure the file's end is unknown, so the next write replaces it. */
static void save(struct job *job) {
    struct journal *journal = CONTAINER_OF(job, struct journal, job);
    bool may_append = !journal->needs_rewriting && journal->in_file < journal->rewrite_at &&
                      journal->writing->count <= PENDING_MAX;
    journal->needs_rewriting =
        !(may_append && append(journal, journal->writing)) && !rewrite(journal, &journal->error);
}

static void begin_saving(struct journal *journal) {
    struct records *spare = journal->writing;
    journal->writing = journal->pending;
    journal->pending = spare;
    spare->count = 0;
    journal->covers = journal->added;
    job_start(&journal->job, save);
}

static void end_saving(struct journal *journal) {
    if (!journal->needs_rewriting) {
        journal->synced = journal->covers;
        journal->fault.message[0] = '\0';
        return;
    }
    if (journal->fault.message[0] == '\0')
        log_line("%s; a site's purge would not outlast a restart", journal->error.message);
    journal->fault = journal->error;
    journal->retry_at = clock_ticks() + RETRY_AFTER;
}

static void go_on(struct journal *journal) {
    if (job_collect(&journal->job))
        end_saving(journal);
    if (!job_is_busy(&journal->job) && journal->synced < journal->added &&
        clock_ticks() >= journal->retry_at)
        begin_saving(journal);
}

/* False if it is damaged. A last record that is cut short was never confirmed. */
static bool replay(struct journal *journal, FILE *file) {
    struct journal_record record;
    size_t got;
    for (; (got = fread(&record, 1, sizeof record, file)) == sizeof record; journal->in_file++) {
        if (record.crc != crc_of(&record) || record.namespace_id == 0)
            return false;
        tombstones_add(&journal->arena,
                       &(struct tombstone){record.namespace_id, record.subject,
                                           record.prefix_lengths, record.flags & IS_TAG,
                                           record.flags & IS_SOFT},
                       record.serial);
    }
    journal->needs_rewriting = got > 0;
    journal->rewrite_at = 2 * journal->arena.tombstones->count + SLACK_RECORDS;
    return !ferror(file);
}

static void purge_all_sites(struct journal *journal, const char *why) {
    struct tombstone everything = {.namespace_id = ANY_NAMESPACE};
    uint64_t serial = tombstones_next_serial(&journal->arena, clock_wall());
    log_line("cannot read %s: %s; all that sites have stored is purged", journal->path, why);
    tombstones_add(&journal->arena, &everything, serial);
    journal->added++;
    journal->needs_rewriting = true;
}

static bool load(struct journal *journal, struct error *error) {
    char heading[sizeof HEADING] = "";
    FILE *file = fopen(journal->path, "rbe");
    if (file == NULL && errno != ENOENT)
        purge_all_sites(journal, strerror(errno));
    if (file == NULL)
        return true;
    bool has_heading = fread(heading, strlen(HEADING), 1, file) == 1;
    char version = heading[strlen(HEADING) - 2];
    bool is_later = has_heading && strncmp(heading, HEADING, strlen(HEADING) - 2) == 0 &&
                    version > '1' && version <= '9';
    if (!is_later && !(strcmp(heading, HEADING) == 0 && replay(journal, file)))
        purge_all_sites(journal, "it is damaged");
    fclose(file);
    return !is_later || fail(error, "%s has format %c, and this release reads up to format 1",
                             journal->path, version);
}

struct journal *journal_resume(const struct arena *arena, const char *state_dir) {
    struct journal *journal = memory_zeroed(1, sizeof *journal);
    journal->arena = *arena;
    snprintf(journal->path, sizeof journal->path, "%s/purges", state_dir);
    journal->pending = &journal->buffers[0];
    journal->writing = &journal->buffers[1];
    journal->needs_rewriting = true;
    return journal;
}

struct journal *journal_open(const struct arena *arena, const char *state_dir,
                             struct error *error) {
    struct journal *journal = journal_resume(arena, state_dir);
    if (load(journal, error))
        return journal;
    free(journal);
    return NULL;
}

static void release(struct job *job) {
    free(CONTAINER_OF(job, struct journal, job));
}

void journal_close(struct journal *journal) {
    tick_t until = clock_ticks() + STOP_WAIT;
    for (go_on(journal); job_await(&journal->job, excess(until, clock_ticks())); go_on(journal))
        end_saving(journal);
    job_abandon(&journal->job, release);
}

uint64_t journal_add(struct journal *journal, const struct tombstone *tombstone, uint64_t serial) {
    struct records *pending = journal->pending;
    if (pending->count++ < PENDING_MAX)
        pending->each[pending->count - 1] = record_of(tombstone, serial);
    return ++journal->added;
}

uint64_t journal_synced(struct journal *journal) {
    go_on(journal);
    return journal->synced;
}

bool journal_is_well(struct journal *journal, struct error *why) {
    go_on(journal);
    *why = journal->fault;
    return why->message[0] == '\0';
}
