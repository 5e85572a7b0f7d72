#include "control/disk/roster.h"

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

static struct enrolled *find(const struct roster *roster, uint64_t id) {
    for (uint32_t i = 0; i < roster->count; i++)
        if (roster->each[i].id == id)
            return (struct enrolled *)&roster->each[i];
    return NULL;
}

bool roster_has_lapsed(const struct roster *roster, uint64_t id) {
    return find(roster, id) != NULL && find(roster, id)->lapsed;
}

bool roster_distrusts(const struct roster *roster, uint64_t id) {
    return find(roster, id) != NULL ? find(roster, id)->lapsed : roster->doubts_strangers;
}

static void make_room(struct roster *roster) {
    struct enrolled *gone = roster->each, *last = &roster->each[--roster->count];
    while (gone < last && !gone->lapsed)
        gone++;
    memmove(gone, gone + 1, (size_t)(last - gone) * sizeof *gone);
}

void roster_set(struct roster *roster, uint64_t id, bool lapsed) {
    struct enrolled *known = find(roster, id);
    roster->unsaved |= known == NULL || known->lapsed != lapsed;
    if (known == NULL && roster->count == ROSTER_MAX)
        make_room(roster);
    *(known != NULL ? known : &roster->each[roster->count++]) = (struct enrolled){id, lapsed};
}

static bool take_line(struct roster *roster, struct text line) {
    roster->doubts_strangers |= text_equal(line, TEXT(OTHERS_LAPSED));
    if (line.len == 0 || text_equal(line, TEXT(OTHERS_LAPSED)))
        return true;
    struct text digits = text_cut(&line, ' ');
    uint64_t id = 0;
    for (size_t i = 0; i < digits.len; i++) {
        if (digits.len != 16 || hex_value(digits.data[i]) < 0)
            return false;
        id = id << 4 | (uint64_t)hex_value(digits.data[i]);
    }
    roster_set(roster, id, !text_equal(text_trim(line), TEXT("current")));
    return true;
}

static bool read_lines(struct roster *roster, int fd, struct error *error) {
    struct lines *lines = lines_open(fd);
    struct text line;
    enum line_result result;
    bool has_heading = false, is_sound = true;
    while (is_sound && (result = lines_next(lines, &line, error)) == LINE_READ) {
        line = text_trim(line);
        is_sound = has_heading ? take_line(roster, line)
                               : line.len == 0 || text_equal(line, TEXT(HEADING));
        has_heading |= line.len > 0;
    }
    lines_close(lines);
    return result != LINES_FAILED && ((is_sound && has_heading) || fail(error, "it is damaged"));
}

void roster_load(struct roster *roster, const char *state_dir) {
    struct error error;
    *roster = (struct roster){0};
    snprintf(roster->path, sizeof roster->path, "%s/disks", state_dir);
    int fd = open(roster->path, O_RDONLY | O_CLOEXEC);
    bool is_read = fd >= 0 ? read_lines(roster, fd, &error)
                           : errno == ENOENT || fail(&error, "%s", strerror(errno));
    if (!is_read)
        log_line("cannot read %s: %s; a disk that it does not vouch for starts empty", roster->path,
                 error.message);
    roster->doubts_strangers |= !is_read;
    roster->unsaved = !is_read;
}

static bool write_out(const struct roster *roster, struct error *error) {
    struct output output;
    if (!output_replace(&output, roster->path, 0644, error))
        return false;
    fputs(roster->doubts_strangers ? HEADING "\n" OTHERS_LAPSED "\n" : HEADING "\n", output.file);
    for (const struct enrolled *each = roster->each; each < roster->each + roster->count; each++)
        fprintf(output.file, "%016" PRIx64 " %s\n", each->id, each->lapsed ? "lapsed" : "current");
    return output_end(&output, SURVIVES_A_POWER_CUT, error);
}

bool roster_save(struct roster *roster, tick_t now) {
    if (!roster->unsaved || (roster->failed_at != 0 && now - roster->failed_at < RETRY_AFTER))
        return !roster->unsaved;
    struct error error;
    roster->unsaved = !write_out(roster, &error);
    if (roster->unsaved && roster->failed_at == 0)
        log_line("%s; until that works, no purge is confirmed", error.message);
    roster->failed_at = roster->unsaved ? now : 0;
    return !roster->unsaved;
}
