#include "control/tls/key_log.h"

#include "cache/base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#define WRITE_WAIT SECOND

void key_log_configure(struct key_log *log, const struct tls_settings *settings) {
    memcpy(log->pending.path, settings->key_log, sizeof log->pending.path);
    explicit_bzero(log->pending.bytes, log->pending.len);
    log->pending.len = 0;
}

void key_log_add(struct key_log *log, const char *line) {
    struct key_lines *lines = &log->pending;
    size_t len = strlen(line);
    if (lines->path[0] == '\0' || lines->len + len >= sizeof lines->bytes)
        return;
    memcpy(lines->bytes + lines->len, line, len);
    lines->len += len;
    lines->bytes[lines->len++] = '\n';
}

static void append_lines(struct job *job) {
    struct key_log *log = CONTAINER_OF(job, struct key_log, job);
    struct key_lines *lines = &log->writing;
    int fd = open(lines->path, O_WRONLY | O_CREAT | O_APPEND | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC,
                  0600);
    bool has_failed = fd < 0 || write(fd, lines->bytes, lines->len) < 0;
    if (has_failed && !log->is_failing)
        log_line("cannot write to tls.key_log %s: %s", lines->path, strerror(errno));
    log->is_failing = has_failed;
    if (fd >= 0)
        close(fd);
    explicit_bzero(lines->bytes, lines->len);
}

void key_log_flush(struct key_log *log) {
    struct key_lines *pending = &log->pending;
    job_collect(&log->job);
    if (pending->len == 0 || job_is_busy(&log->job))
        return;
    memcpy(&log->writing, pending, offsetof(struct key_lines, bytes) + pending->len);
    explicit_bzero(pending->bytes, pending->len);
    pending->len = 0;
    job_start(&log->job, append_lines);
    job_await(&log->job, WRITE_WAIT);
}

void key_log_destroy(struct key_log *log) {
    job_await(&log->job, DAY);
    explicit_bzero(log, sizeof *log);
}
