#include "control/text/source.h"

#include "cache/base/memory.h"
#include "control/text/lines.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>

static void put_without_marks(struct builder *out, struct text line) {
    const struct text mark = TEXT(BYTE_ORDER_MARK);
    for (const char *found; (found = memmem(line.data, line.len, mark.data, mark.len)) != NULL;
         line = text_between(found + mark.len, text_end(line)))
        put(out, text_between(line.data, found));
    put(out, line);
}

static bool read_lines(struct builder *out, struct lines *lines, struct error *error) {
    struct text line;
    enum line_result result;
    while ((result = lines_next(lines, &line, error)) == LINE_READ) {
        if (memchr(line.data, 0, line.len) != NULL)
            return fail(error, "it holds NUL bytes, so it is not a text file");
        if (lines_bytes(lines) > SOURCE_BYTES_MAX)
            return fail(error, "it is over 16 MiB");
        if (line.len >= LINE_BYTES_MAX)
            return fail(error, "line %" PRIu64 " is over 1 MiB", lines_number(lines));
        MAKE_ROOM(out->data, out->capacity, out->len + line.len + 2);
        put_without_marks(out, line);
        put(out, TEXT("\n")); /* also after the last, as libconfig cannot end in a comment */
        out->data[out->len] = '\0';
    }
    return result == LINES_ENDED;
}

char *source_read(const char *path, struct error *error) {
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        fail(error, "%s: %s", path, strerror(errno));
        return NULL;
    }
    struct builder text = {.data = memory_zeroed(1, 1), .capacity = 1};
    struct lines *lines = lines_open(fd);
    bool read = read_lines(&text, lines, error);
    lines_close(lines);
    if (read)
        return text.data;
    free(text.data);
    fail(error, "%s: %s", path, error->message);
    return NULL;
}

struct text source_line(const char *source, unsigned number) {
    struct text rest = text_of(source);
    for (; number > 1; number--)
        text_cut(&rest, '\n');
    return text_cut(&rest, '\n');
}
