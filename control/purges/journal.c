#include "control/purges/journal.h"

#include "cache/base/clock.h"
#include "cache/base/memory.h"
#include "control/text/output.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>
#include <zlib.h>

#define HEADING "umbel-purges 1\n"
/* It is written anew when it has this many more records than twice what it had then. */
#define SLACK_RECORDS 262144
#define STOP_WAIT_SECONDS 2

enum { IS_TAG = 1, IS_SOFT = 2 };

struct journal_record {
    uint64_t namespace_id, subject, prefix_lengths, serial;
    uint32_t flags, crc;
};

struct records {
    struct journal_record *each;
    uint64_t count, capacity;
};

struct journal {
    struct arena arena;
    char path[STATE_DIR_MAX + 16];
    pthread_t thread;
    uint64_t added;

    pthread_mutex_t lock; /* for these, and never held while the file is written */
    pthread_cond_t has_work;
    struct records pending;
    uint64_t synced;
    bool is_stopping;
    struct error fault; /* empty if there is none */

    /* The thread's own. */
    bool needs_rewriting;
    uint64_t in_file, rewrite_at;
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
static bool save(struct journal *journal, const struct records *records, struct error *error) {
    bool may_append = !journal->needs_rewriting && journal->in_file < journal->rewrite_at;
    journal->needs_rewriting =
        !(may_append && append(journal, records)) && !rewrite(journal, error);
    return !journal->needs_rewriting;
}

static void *run(void *argument) {
    struct journal *journal = argument;
    uint64_t taken = 0;
    pthread_mutex_lock(&journal->lock);
    while (journal->pending.count > 0 || !journal->is_stopping) {
        bool has_failed = journal->fault.message[0] != '\0';
        if (journal->pending.count == 0 && !has_failed) {
            pthread_cond_wait(&journal->has_work, &journal->lock);
            continue;
        }
        struct records records = journal->pending;
        struct error error = {""};
        journal->pending = (struct records){0};
        taken += records.count;
        pthread_mutex_unlock(&journal->lock);
        bool is_saved = save(journal, &records, &error);
        free(records.each);
        if (!is_saved && !has_failed)
            log_line("%s; a site's purge would not outlast a restart", error.message);
        pthread_mutex_lock(&journal->lock);
        journal->fault = error;
        if (is_saved)
            journal->synced = taken;
        else
            pthread_cond_timedwait(&journal->has_work, &journal->lock,
                                   &(struct timespec){.tv_sec = time(NULL) + 2});
    }
    pthread_mutex_unlock(&journal->lock);
    return NULL;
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

static void purge_everything(struct journal *journal, const char *why) {
    struct tombstone everything = {.namespace_id = ANY_NAMESPACE};
    uint64_t serial = tombstones_next_serial(&journal->arena, clock_wall());
    log_line("cannot read %s: %s; all that sites have stored is purged", journal->path, why);
    tombstones_add(&journal->arena, &everything, serial);
    journal_add(journal, &everything, serial);
    journal->needs_rewriting = true;
}

static bool load(struct journal *journal, struct error *error) {
    char heading[sizeof HEADING] = "";
    FILE *file = fopen(journal->path, "rbe");
    journal->needs_rewriting = true;
    if (file == NULL && errno != ENOENT)
        purge_everything(journal, strerror(errno));
    if (file == NULL)
        return true;
    bool has_heading = fread(heading, strlen(HEADING), 1, file) == 1;
    char version = heading[strlen(HEADING) - 2];
    bool is_later = has_heading && strncmp(heading, HEADING, strlen(HEADING) - 2) == 0 &&
                    version > '1' && version <= '9';
    if (!is_later && !(strcmp(heading, HEADING) == 0 && replay(journal, file)))
        purge_everything(journal, "it is damaged");
    fclose(file);
    return !is_later || fail(error, "%s has format %c, and this release reads up to format 1",
                             journal->path, version);
}

struct journal *journal_open(const struct arena *arena, const char *state_dir,
                             struct error *error) {
    struct journal *journal = memory_zeroed(1, sizeof *journal);
    journal->arena = *arena;
    snprintf(journal->path, sizeof journal->path, "%s/purges", state_dir);
    pthread_mutex_init(&journal->lock, NULL);
    pthread_cond_init(&journal->has_work, NULL);
    bool is_loaded = load(journal, error);
    int problem = is_loaded ? pthread_create(&journal->thread, NULL, run, journal) : 0;
    if (is_loaded && problem == 0)
        return journal;
    if (is_loaded)
        fail(error, "cannot start the purges' thread: %s", strerror(problem));
    free(journal->pending.each);
    free(journal);
    return NULL;
}

void journal_close(struct journal *journal) {
    pthread_mutex_lock(&journal->lock);
    journal->is_stopping = true;
    pthread_cond_signal(&journal->has_work);
    pthread_mutex_unlock(&journal->lock);
    if (pthread_timedjoin_np(journal->thread, NULL,
                             &(struct timespec){.tv_sec = time(NULL) + STOP_WAIT_SECONDS}) == 0)
        free(journal);
}

uint64_t journal_add(struct journal *journal, const struct tombstone *tombstone, uint64_t serial) {
    struct records *pending = &journal->pending;
    pthread_mutex_lock(&journal->lock);
    MAKE_ROOM(pending->each, pending->capacity, pending->count + 1);
    pending->each[pending->count++] = record_of(tombstone, serial);
    pthread_cond_signal(&journal->has_work);
    pthread_mutex_unlock(&journal->lock);
    return ++journal->added;
}

uint64_t journal_synced(struct journal *journal) {
    pthread_mutex_lock(&journal->lock);
    uint64_t synced = journal->synced;
    pthread_mutex_unlock(&journal->lock);
    return synced;
}

bool journal_is_well(struct journal *journal, struct error *why) {
    pthread_mutex_lock(&journal->lock);
    *why = journal->fault;
    pthread_mutex_unlock(&journal->lock);
    return why->message[0] == '\0';
}
