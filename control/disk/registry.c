#include "control/disk/registry.h"

#include "control/text/lines.h"
#include "control/text/output.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#define HEADING "umbel-disks 1"
#define OTHERS_LAPSED "others lapsed"
#define RETRY_AFTER (5 * SECOND)
#define STUCK_AFTER (5 * SECOND)

static struct registry_entry *find(const struct known_disks *disks, uint64_t id) {
    for (uint32_t i = 0; i < disks->count; i++)
        if (disks->each[i].id == id)
            return (struct registry_entry *)&disks->each[i];
    return NULL;
}

bool registry_has_lapsed(const struct registry *registry, uint64_t id) {
    const struct registry_entry *known = find(&registry->disks, id);
    return known != NULL && known->lapsed;
}

bool registry_distrusts(const struct registry *registry, uint64_t id) {
    const struct registry_entry *known = find(&registry->disks, id);
    return known != NULL ? known->lapsed : registry->disks.distrusts_unknown;
}

static void make_room(struct known_disks *disks) {
    struct registry_entry *gone = disks->each, *last = &disks->each[--disks->count];
    while (gone < last && !gone->lapsed)
        gone++;
    memmove(gone, gone + 1, (size_t)(last - gone) * sizeof *gone);
}

/* Returns whether that is a change. */
static bool set(struct known_disks *disks, uint64_t id, bool lapsed) {
    struct registry_entry *known = find(disks, id);
    bool changes = known == NULL || known->lapsed != lapsed;
    if (known == NULL && disks->count == REGISTRY_MAX)
        make_room(disks);
    *(known != NULL ? known : &disks->each[disks->count++]) = (struct registry_entry){id, lapsed};
    return changes;
}

void registry_set(struct registry *registry, uint64_t id, bool lapsed) {
    ASSERT(registry->is_loaded);
    registry->has_changed |= set(&registry->disks, id, lapsed);
}

static bool take_line(struct known_disks *disks, struct text line) {
    disks->distrusts_unknown |= text_equal(line, TEXT(OTHERS_LAPSED));
    if (line.len == 0 || text_equal(line, TEXT(OTHERS_LAPSED)))
        return true;
    struct text digits = text_cut(&line, ' ');
    uint64_t id = 0;
    for (size_t i = 0; i < digits.len; i++) {
        if (digits.len != 16 || hex_value(digits.data[i]) < 0)
            return false;
        id = id << 4 | (uint64_t)hex_value(digits.data[i]);
    }
    set(disks, id, !text_equal(text_trim(line), TEXT("current")));
    return true;
}

static bool read_lines(struct known_disks *disks, int fd, struct error *error) {
    struct lines *lines = lines_open(fd);
    struct text line;
    enum line_result result;
    bool has_heading = false, is_sound = true;
    while (is_sound && (result = lines_next(lines, &line, error)) == LINE_READ) {
        line = text_trim(line);
        is_sound =
            has_heading ? take_line(disks, line) : line.len == 0 || text_equal(line, TEXT(HEADING));
        has_heading |= line.len > 0;
    }
    lines_close(lines);
    return result != LINES_FAILED && ((is_sound && has_heading) || fail(error, "it is damaged"));
}

/* A write that a killed control plane had begun may yet land, so we must write after it. */
static void read_file(struct job *job) {
    struct registry *registry = CONTAINER_OF(job, struct registry, job);
    bool may_change = output_is_unfinished(registry->path);
    struct error error;
    int fd = open(registry->path, O_RDONLY | O_CLOEXEC);
    bool is_read = fd >= 0 ? read_lines(&registry->in_file, fd, &error)
                           : errno == ENOENT || fail(&error, "%s", strerror(errno));
    if (!is_read)
        log_line("cannot read %s: %s; a disk that it does not vouch for starts empty",
                 registry->path, error.message);
    registry->in_file.distrusts_unknown |= !is_read;
    registry->needs_writing = !is_read || may_change;
}

static void write_file(struct job *job) {
    struct registry *registry = CONTAINER_OF(job, struct registry, job);
    const struct known_disks *disks = &registry->in_file;
    struct output output;
    registry->needs_writing = true;
    if (!output_replace(&output, registry->path, 0644, &registry->error))
        return;
    fputs(disks->distrusts_unknown ? HEADING "\n" OTHERS_LAPSED "\n" : HEADING "\n", output.file);
    for (const struct registry_entry *each = disks->each; each < disks->each + disks->count; each++)
        fprintf(output.file, "%016" PRIx64 " %s\n", each->id, each->lapsed ? "lapsed" : "current");
    registry->needs_writing = !output_end(&output, SURVIVES_A_POWER_CUT, &registry->error);
}

void registry_init(struct registry *registry, const char *state_dir, struct job_runner *runner) {
    *registry = (struct registry){.job = {.runner = runner, .path = registry->path}};
    snprintf(registry->path, sizeof registry->path, "%s/disks", state_dir);
    job_start(&registry->job, read_file);
}

static void end_job(struct registry *registry, tick_t now) {
    bool has_failed = registry->is_loaded && registry->needs_writing;
    if (has_failed && !registry->is_failing)
        log_line("%s; until that works, no purge is confirmed", registry->error.message);
    if (!registry->is_loaded)
        registry->disks = registry->in_file;
    registry->is_loaded = true;
    registry->has_changed |= registry->needs_writing;
    registry->is_failing = has_failed;
    registry->retry_at = has_failed ? now + RETRY_AFTER : 0;
}

void registry_tick(struct registry *registry, tick_t now) {
    if (job_collect(&registry->job))
        end_job(registry, now);
    if (registry->began_at == 0 || !job_is_busy(&registry->job))
        registry->began_at = now;
    if (now - registry->began_at > STUCK_AFTER && !registry->is_failing) {
        log_line("%s is not answering; until it does, no purge is confirmed", registry->path);
        registry->is_failing = true;
    }
    if (registry->has_changed && !job_is_busy(&registry->job) && now >= registry->retry_at) {
        registry->in_file = registry->disks;
        registry->has_changed = false;
        job_start(&registry->job, write_file);
    }
}

bool registry_is_saved(const struct registry *registry) {
    return !registry->has_changed && !job_is_busy(&registry->job);
}
