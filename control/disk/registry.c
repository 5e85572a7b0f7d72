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

static struct registry_entry *find(const struct registry *registry, uint64_t id) {
    for (uint32_t i = 0; i < registry->count; i++)
        if (registry->each[i].id == id)
            return (struct registry_entry *)&registry->each[i];
    return NULL;
}

bool registry_has_lapsed(const struct registry *registry, uint64_t id) {
    return find(registry, id) != NULL && find(registry, id)->lapsed;
}

bool registry_distrusts(const struct registry *registry, uint64_t id) {
    return find(registry, id) != NULL ? find(registry, id)->lapsed : registry->distrusts_unknown;
}

static void make_room(struct registry *registry) {
    struct registry_entry *gone = registry->each, *last = &registry->each[--registry->count];
    while (gone < last && !gone->lapsed)
        gone++;
    memmove(gone, gone + 1, (size_t)(last - gone) * sizeof *gone);
}

void registry_set(struct registry *registry, uint64_t id, bool lapsed) {
    struct registry_entry *known = find(registry, id);
    registry->unsaved |= known == NULL || known->lapsed != lapsed;
    if (known == NULL && registry->count == REGISTRY_MAX)
        make_room(registry);
    *(known != NULL ? known : &registry->each[registry->count++]) =
        (struct registry_entry){id, lapsed};
}

static bool take_line(struct registry *registry, struct text line) {
    registry->distrusts_unknown |= text_equal(line, TEXT(OTHERS_LAPSED));
    if (line.len == 0 || text_equal(line, TEXT(OTHERS_LAPSED)))
        return true;
    struct text digits = text_cut(&line, ' ');
    uint64_t id = 0;
    for (size_t i = 0; i < digits.len; i++) {
        if (digits.len != 16 || hex_value(digits.data[i]) < 0)
            return false;
        id = id << 4 | (uint64_t)hex_value(digits.data[i]);
    }
    registry_set(registry, id, !text_equal(text_trim(line), TEXT("current")));
    return true;
}

static bool read_lines(struct registry *registry, int fd, struct error *error) {
    struct lines *lines = lines_open(fd);
    struct text line;
    enum line_result result;
    bool has_heading = false, is_sound = true;
    while (is_sound && (result = lines_next(lines, &line, error)) == LINE_READ) {
        line = text_trim(line);
        is_sound = has_heading ? take_line(registry, line)
                               : line.len == 0 || text_equal(line, TEXT(HEADING));
        has_heading |= line.len > 0;
    }
    lines_close(lines);
    return result != LINES_FAILED && ((is_sound && has_heading) || fail(error, "it is damaged"));
}

void registry_load(struct registry *registry, const char *state_dir) {
    struct error error;
    *registry = (struct registry){0};
    snprintf(registry->path, sizeof registry->path, "%s/disks", state_dir);
    int fd = open(registry->path, O_RDONLY | O_CLOEXEC);
    bool is_read = fd >= 0 ? read_lines(registry, fd, &error)
                           : errno == ENOENT || fail(&error, "%s", strerror(errno));
    if (!is_read)
        log_line("cannot read %s: %s; a disk that it does not vouch for starts empty",
                 registry->path, error.message);
    registry->distrusts_unknown |= !is_read;
    registry->unsaved = !is_read;
}

static bool write_out(const struct registry *registry, struct error *error) {
    struct output output;
    if (!output_replace(&output, registry->path, 0644, error))
        return false;
    fputs(registry->distrusts_unknown ? HEADING "\n" OTHERS_LAPSED "\n" : HEADING "\n",
          output.file);
    for (const struct registry_entry *each = registry->each;
         each < registry->each + registry->count; each++)
        fprintf(output.file, "%016" PRIx64 " %s\n", each->id, each->lapsed ? "lapsed" : "current");
    return output_end(&output, SURVIVES_A_POWER_CUT, error);
}

bool registry_save(struct registry *registry, tick_t now) {
    if (!registry->unsaved || (registry->failed_at != 0 && now - registry->failed_at < RETRY_AFTER))
        return !registry->unsaved;
    struct error error;
    registry->unsaved = !write_out(registry, &error);
    if (registry->unsaved && registry->failed_at == 0)
        log_line("%s; until that works, no purge is confirmed", error.message);
    registry->failed_at = registry->unsaved ? now : 0;
    return !registry->unsaved;
}
