#include "control/log/writer.h"

#include "cache/arena/snapshot.h"
#include "cache/base/clock.h"
#include "cache/base/memory.h"
#include "control/jobs/job.h"
#include "control/log/format.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/stat.h>
#include <unistd.h>

#define WRITE_BYTES (256 * KIB)
/* After a batch of BUSY_BYTES, as a busy worker fills its ring in a few milliseconds. */
#define BUSY_NAP MILLISECOND
#define BUSY_BYTES (16 * KIB)
#define LOGGING_NAP (5 * MILLISECOND)
#define IDLE_NAP (200 * MILLISECOND)
#define RETRY_AFTER SECOND
#define STOP_WAIT (2 * SECOND)

/* One thread's. It opens the file for itself, as a job has descriptors of its own. */
struct writer {
    struct job job;
    uint32_t number, reopens;
    int fd;
    tick_t retry_at;
    struct settings settings;
    struct log_formatter formatter;
    char lines[WRITE_BYTES + LOG_LINE_MAX], wrapped_text[LOG_RING_TEXT_MAX];
};

static struct {
    struct arena arena;
    struct writer *each;
    uint32_t count;
    bool stopping;
    /* For `failing`, the counters and each write: a pipe would mix the lines of two long ones. */
    pthread_mutex_t lock;
    bool failing;
} writers = {.lock = PTHREAD_MUTEX_INITIALIZER};

/* A FIFO that nobody reads would otherwise never open. */
static int open_log(const char *path, struct error *error) {
    int fd = open(path, O_WRONLY | O_APPEND | O_CREAT | O_NONBLOCK | O_CLOEXEC, 0640);
    if (fd < 0)
        fail(error, "log.access: cannot open %s: %s", path, strerror(errno));
    else
        fcntl(fd, F_SETFL, O_APPEND);
    return fd;
}

bool log_check(const struct log_settings *settings, struct error *error) {
    struct stat status;
    if (settings->access[0] == '\0' ||
        (stat(settings->access, &status) == 0 && S_ISFIFO(status.st_mode)))
        return true; /* closing a FIFO again would tell its reader that all was over */
    int fd = open_log(settings->access, error);
    return fd >= 0 && close(fd) == 0;
}

/* Call it with the lock held. */
static void note_failure(const struct error *error) {
    if (!writers.failing)
        log_line("%s; lines are dropped until that passes", error->message);
    writers.failing = true;
}

static void follow_settings(struct writer *writer) {
    const char *path = writer->settings.log.access;
    uint32_t reopens = load_acquire(&writers.arena.shared->log_reopens);
    if (snapshot_refresh_copy(&writers.arena, &writer->settings))
        log_formatter_init(&writer->formatter, &writer->settings.log);
    else if (reopens == writer->reopens && (writer->fd >= 0 || clock_ticks() < writer->retry_at))
        return;
    struct error error;
    int old = writer->fd;
    writer->reopens = reopens;
    writer->fd = path[0] != '\0' ? open_log(path, &error) : -1;
    if (writer->fd < 0 && path[0] != '\0') {
        writer->retry_at = clock_ticks() + RETRY_AFTER;
        pthread_mutex_lock(&writers.lock);
        note_failure(&error);
        pthread_mutex_unlock(&writers.lock);
    }
    if (old >= 0)
        close(old);
}

static uint64_t count_lines(struct text text) {
    uint64_t count = 0;
    for (; text.len > 0; text_cut(&text, '\n'))
        count++;
    return count;
}

static void write_lines(const struct writer *writer, struct text rest, uint64_t lines) {
    struct stats *stats = &arena_control_area(&writers.arena)->stats;
    ssize_t done = 0;
    pthread_mutex_lock(&writers.lock);
    while (writer->fd >= 0 && rest.len > 0 && (done = write(writer->fd, rest.data, rest.len)) > 0)
        rest = text_after(rest, (size_t)done);
    if (done < 0) {
        struct error error;
        fail(&error, "log.access: cannot write to %s: %s", writer->settings.log.access,
             strerror(errno));
        note_failure(&error);
    }
    uint64_t lost = count_lines(rest);
    writers.failing &= lost > 0;
    stats->log_lines += lines - lost;
    stats->log_dropped += lost;
    pthread_mutex_unlock(&writers.lock);
}

/* Writes one batch, and returns its bytes. */
static size_t drain(struct writer *writer, struct log_ring *log_ring) {
    struct log_cursor cursor = log_cursor_open(log_ring);
    struct builder out = BUILDER_ON(writer->lines);
    struct access access;
    struct text said[SAID_COUNT];
    uint64_t lines = 0;
    follow_settings(writer); /* only now, so that they are no older than any record's */
    for (; out.len < WRITE_BYTES && log_cursor_next(&cursor, &access, said, writer->wrapped_text);
         lines++)
        put_log_line(&out, &writer->formatter, &access, said);
    if (lines == 0)
        return 0;
    log_cursor_close(&cursor);
    write_lines(writer, built(&out), lines);
    return out.len;
}

/* It naps unless a batch was full, or it would spend a core on writes of a few lines. */
static void run(struct job *job) {
    struct writer *writer = CONTAINER_OF(job, struct writer, job);
    pthread_setname_np(pthread_self(), "umbel-access");
    for (;;) {
        bool stopping = load_acquire(&writers.stopping);
        size_t most = 0;
        for (uint32_t i = writer->number; i < writers.arena.worker_count; i += writers.count)
            most = max_of(most, drain(writer, &arena_thread_area(&writers.arena, i)->log_ring));
        if (most >= WRITE_BYTES)
            continue;
        if (stopping)
            return;
        tick_t nap = most >= BUSY_BYTES ? BUSY_NAP : writer->fd >= 0 ? LOGGING_NAP : IDLE_NAP;
        usleep((useconds_t)nap);
    }
}

bool log_start(const struct arena *arena, unsigned cores, struct error *error) {
    writers.arena = *arena;
    writers.count = (uint32_t)clamp(cores, 1, arena->worker_count);
    writers.each = memory_reserve_sparse(writers.count * sizeof *writers.each);
    for (uint32_t i = 0; i < writers.count; i++) {
        struct writer *writer = &writers.each[i];
        writer->number = i;
        writer->fd = -1;
        log_formatter_init(&writer->formatter, &writer->settings.log);
        job_start(&writer->job, run);
        if (!job_has_thread(&writer->job))
            return fail(error, "cannot start a thread for the access log");
    }
    return true;
}

void log_stop(void) {
    tick_t until = clock_ticks() + STOP_WAIT;
    store_release(&writers.stopping, true);
    for (uint32_t i = 0; i < writers.count; i++)
        job_await(&writers.each[i].job, excess(until, clock_ticks()));
}
