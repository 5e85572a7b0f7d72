#include "control/log/writer.h"

#include "cache/arena/snapshot.h"
#include "cache/base/clock.h"
#include "control/jobs/job.h"
#include "control/log/format.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#define WRITE_BYTES (256 * KIB)
#define LOGGING_NAP (5 * MILLISECOND)
#define IDLE_NAP (200 * MILLISECOND)
#define RETRY_AFTER SECOND
#define STOP_WAIT (2 * SECOND)

static struct {
    struct arena arena;
    struct settings settings;
    uint32_t reopens;
    struct job job;
    bool stopping, failing;
    int fd;
    tick_t retry_at;
    char room[WRITE_BYTES + LOG_LINE_MAX], texts[SAID_COUNT * LOG_RING_TEXT_MAX];
} writer = {.fd = -1};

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

static void note_failure(const struct error *error) {
    if (!writer.failing)
        log_line("%s; lines are dropped until that passes", error->message);
    writer.failing = true;
    writer.retry_at = clock_ticks() + RETRY_AFTER;
}

static void follow_settings(void) {
    const struct shared_state *shared = writer.arena.shared;
    const char *path = writer.settings.log.access;
    uint32_t reopens = load_acquire(&shared->log_reopens);
    bool changed = snapshot_refresh_copy(&writer.arena, &writer.settings);
    if (!changed && reopens == writer.reopens &&
        (writer.fd >= 0 || clock_ticks() < writer.retry_at))
        return;
    struct error error;
    int old = writer.fd;
    writer.reopens = reopens;
    writer.fd = path[0] != '\0' ? open_log(path, &error) : -1;
    if (writer.fd < 0 && path[0] != '\0')
        note_failure(&error);
    if (old >= 0)
        close(old);
}

static uint64_t count_lines(struct text text) {
    uint64_t count = 0;
    for (; text.len > 0; text_cut(&text, '\n'))
        count++;
    return count;
}

static void write_lines(struct text rest, uint64_t lines) {
    struct stats *stats = &arena_control_area(&writer.arena)->stats;
    ssize_t done = 0;
    while (writer.fd >= 0 && rest.len > 0 && (done = write(writer.fd, rest.data, rest.len)) > 0)
        rest = text_after(rest, (size_t)done);
    if (done < 0) {
        struct error error;
        fail(&error, "log.access: cannot write to %s: %s", writer.settings.log.access,
             strerror(errno));
        note_failure(&error);
    }
    uint64_t lost = count_lines(rest);
    writer.failing &= lost > 0;
    stats->log_lines += lines - lost;
    stats->log_dropped += lost;
}

/* Returns whether there was anything. */
static bool drain(struct log_ring *log_ring) {
    struct builder out = BUILDER_ON(writer.room);
    struct access access;
    struct text said[SAID_COUNT];
    uint64_t lines = 0;
    for (; out.len < WRITE_BYTES && log_ring_read(log_ring, &access, said, writer.texts); lines++)
        put_log_line(&out, &writer.settings.log, &access, said);
    if (lines > 0)
        write_lines(built(&out), lines);
    return lines > 0;
}

static void run(struct job *job) {
    (void)job;
    for (;;) {
        bool stopping = load_acquire(&writer.stopping), any = false;
        for (uint32_t i = 0; i < writer.arena.worker_count; i++) {
            struct log_ring *log_ring = &arena_thread_area(&writer.arena, i)->log_ring;
            bool waiting =
                ring_count(&log_ring->ring) > 0; /* before the settings that it came under */
            follow_settings();
            any |= waiting && drain(log_ring);
        }
        if (stopping && !any)
            return;
        struct timespec nap = timespec_of(writer.fd >= 0 ? LOGGING_NAP : IDLE_NAP);
        if (!any)
            nanosleep(&nap, NULL);
    }
}

bool log_start(const struct arena *arena, struct error *error) {
    writer.arena = *arena;
    job_start(&writer.job, run);
    return job_has_thread(&writer.job) || fail(error, "cannot start the access log's thread");
}

void log_stop(void) {
    store_release(&writer.stopping, true);
    job_await(&writer.job, STOP_WAIT);
}
