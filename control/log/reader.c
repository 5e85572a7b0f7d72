#include "control/log/reader.h"

#include "cache/bloom/digest.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#define SHOWN_BYTES 80

bool log_reader_open(struct log_reader *reader, const char *path, struct error *error) {
    bool piped = strcmp(path, "-") == 0;
    int fd = piped ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return fail(error, "%s: %s", path, strerror(errno));
    *reader = (struct log_reader){.name = piped ? "standard input" : path, .lines = lines_open(fd)};
    return true;
}

static void count_bad(struct log_reader *reader, struct text line, const char *why) {
    if (reader->bad_lines++ > 0)
        return;
    char room[4 * SHOWN_BYTES + 1];
    struct builder shown = BUILDER_ON(room);
    for (size_t i = 0; i < min_of(line.len, SHOWN_BYTES); i++) {
        uint8_t byte = (uint8_t)line.data[i];
        put_format(&shown, byte < ' ' || byte >= 0x7f ? "\\x%02x" : "%c", byte);
    }
    fail(&reader->first_bad, "line %" PRIu64 ", as %s: %.*s", lines_number(reader->lines), why,
         TEXT_ARGS(built(&shown)));
}

void log_reader_refuse(struct log_reader *reader, const struct logged *logged, const char *why) {
    reader->requests--;
    count_bad(reader, logged->target, why);
}

/* False if the line holds no request. */
static bool parse_line(struct log_reader *reader, struct text line, struct logged *logged) {
    const char *why = reader->is_server_log
                          ? "it is not in Squid, Common or Combined format"
                          : "it is not in Squid, Common or Combined format, nor CSV with columns "
                            "named url and size";
    struct builder room = BUILDER_ON(reader->room);
    bool commented = line.len == 0 || line.data[0] == '#';
    if (!commented && reader->csv.separator == 0 &&
        (parse_common(line, logged) || parse_squid(line, logged) ||
         parse_json(line, &room, logged))) {
        reader->is_server_log = true;
        return true;
    }
    enum csv_line kind = CSV_BAD;
    if (!reader->is_server_log && line.len > 0)
        kind = csv_parse(&reader->csv, line, &room, logged, &why);
    if (kind == CSV_BAD && !commented)
        count_bad(reader, line, why);
    return kind == CSV_ROW;
}

/* A log that was truncated while it was being written starts with a run of NULs. */
static struct text tidied(struct text line) {
    while (line.len > 0 && (line.data[0] == '\0' || line.data[0] == ' '))
        line = text_after(line, 1);
    return text_trim(line).len > 0 ? line : TEXT("");
}

static enum line_result fail_unusable(const struct log_reader *reader, struct error *error) {
    if (reader->bad_lines > 0 && reader->other_requests == 0)
        fail(error, "%s has no usable line; the first bad one is %s", reader->name,
             reader->first_bad.message);
    else
        fail(error, "%s has no usable line: it has no GET that was answered 200 with a body",
             reader->name);
    return LINES_FAILED;
}

enum line_result log_reader_next(struct log_reader *reader, struct logged *logged,
                                 struct error *error) {
    struct text line;
    enum line_result result;
    while ((result = lines_next(reader->lines, &line, error)) == LINE_READ) {
        if (!parse_line(reader, tidied(line), logged))
            continue;
        if (!text_equal(logged->method, TEXT("GET")) || logged->status != 200 ||
            logged->size == 0 || logged->target.len == 0 || text_has(logged->target, DIGEST_PATH)) {
            reader->other_requests++;
        } else if (logged->size > LOGGED_SIZE_MAX ||
                   logged->site.len + logged->target.len > LOGGED_TARGET_MAX) {
            count_bad(reader, line, "its size is over 128 TiB, or its URL over 64 KiB");
        } else {
            reader->requests++;
            return LINE_READ;
        }
    }
    if (result == LINES_FAILED)
        fail(error, "%s: %s", reader->name, error->message);
    return result == LINES_ENDED && reader->requests == 0 ? fail_unusable(reader, error) : result;
}

void log_reader_close(struct log_reader *reader) {
    if (reader->bad_lines > 0 && reader->requests > 0)
        log_line("%s: skipped %" PRIu64 " bad line%s, starting with %s", reader->name,
                 reader->bad_lines, reader->bad_lines > 1 ? "s" : "", reader->first_bad.message);
    lines_close(reader->lines);
}
