#include "control/text/lines.h"

#include <errno.h>
#include <iconv.h>
#include <stdlib.h>
#include <zlib.h>

#define CHUNK_BYTES (64 * KIB)
#define LINE_END_MAX 3 /* CR CR LF, from converting a file twice */

struct lines {
    gzFile file;
    const char *encoding; /* NULL if the bytes need no converting */
    iconv_t converter;
    uint64_t number, bytes;
    bool drained, skipping;
    struct text rest;    /* of `decoded` */
    const char *next_cr; /* in `rest`, or its end; NULL if that is not known */
    size_t raw_len;
    char raw[CHUNK_BYTES];
    char decoded[LINE_BYTES_MAX + LINE_END_MAX + 2 * CHUNK_BYTES];
};

struct lines *lines_open(int fd) {
    /* Clearing its buffers would take longer than reading a small file. */
    struct lines *lines = malloc(sizeof *lines);
    ASSERT(lines != NULL);
    memset(lines, 0, offsetof(struct lines, raw));
    lines->file = gzdopen(fd, "rb");
    ASSERT(lines->file != NULL);
    lines->rest.data = lines->decoded;
    return lines;
}

void lines_close(struct lines *lines) {
    if (lines->encoding != NULL)
        iconv_close(lines->converter);
    gzclose(lines->file);
    free(lines);
}

/* The encoding that a byte-order mark declares, or that ASCII in wide characters gives away. */
static const char *wide_encoding(struct text bytes) {
    static const struct {
        struct text mark;
        const char *name;
    } marks[] = {
        {TEXT_INIT("\xff\xfe\0\0"), "UTF-32LE"},
        {TEXT_INIT("\0\0\xfe\xff"), "UTF-32BE"},
        {TEXT_INIT("\xff\xfe"), "UTF-16LE"},
        {TEXT_INIT("\xfe\xff"), "UTF-16BE"},
    };
    for (size_t i = 0; i < COUNT_OF(marks); i++)
        if (text_starts(bytes, marks[i].mark))
            return marks[i].name;
    if (bytes.len < 2 || (bytes.data[0] == 0) == (bytes.data[1] == 0))
        return NULL;
    return bytes.data[0] == 0 ? "UTF-16BE" : "UTF-16LE";
}

static bool read_chunk(struct lines *lines, struct error *error) {
    int got =
        gzread(lines->file, lines->raw + lines->raw_len, (unsigned)(CHUNK_BYTES - lines->raw_len));
    int problem;
    gzerror(lines->file, &problem);
    if (problem != Z_OK)
        return fail(error, "%s",
                    problem == Z_ERRNO ? strerror(errno) : "its gzip data is damaged or cut short");
    lines->raw_len += (size_t)got;
    lines->drained = got == 0;
    if (lines->bytes == 0 &&
        (lines->encoding = wide_encoding((struct text){lines->raw, lines->raw_len})) != NULL)
        lines->converter = iconv_open("UTF-8", lines->encoding);
    lines->bytes += (size_t)got;
    return true;
}

/* A character that the chunk ends in the middle of is left for the next. */
static bool decode_chunk(struct lines *lines, struct error *error) {
    char *from = lines->raw, *to = (char *)text_end(lines->rest);
    size_t room = 2 * CHUNK_BYTES;
    if (lines->encoding == NULL) {
        to = mempcpy(to, from, lines->raw_len);
        lines->raw_len = 0;
    } else if (iconv(lines->converter, &from, &lines->raw_len, &to, &room) == (size_t)-1 &&
               (errno != EINVAL || lines->drained)) {
        return fail(error, "it starts like %s text but is not; save it as UTF-8", lines->encoding);
    }
    memmove(lines->raw, from, lines->raw_len);
    lines->rest = text_between(lines->decoded, to);
    return true;
}

static bool refill(struct lines *lines, struct error *error) {
    lines->rest.data = memmove(lines->decoded, lines->rest.data, lines->rest.len);
    lines->next_cr = NULL;
    return read_chunk(lines, error) && decode_chunk(lines, error);
}

static const char *find_or_end(struct text text, char wanted) {
    const char *found = memchr(text.data, wanted, text.len);
    return found != NULL ? found : text_end(text);
}

static struct text up_to_line_end(struct lines *lines) {
    if (lines->next_cr == NULL || lines->next_cr < lines->rest.data)
        lines->next_cr = find_or_end(lines->rest, '\r');
    const char *start = lines->rest.data;
    return text_between(start, find_or_end(text_between(start, lines->next_cr), '\n'));
}

static size_t line_end_len(struct text after) {
    if (text_starts(after, TEXT("\r\r\n")))
        return 3;
    return text_starts(after, TEXT("\r\n")) ? 2 : min_of(after.len, 1);
}

/* Files that were joined have marks in the middle, and DOS ended one with a byte of its own. */
static struct text without_marks(struct text line) {
    while (text_starts(line, TEXT(BYTE_ORDER_MARK)))
        line = text_after(line, strlen(BYTE_ORDER_MARK));
    line.len -= line.len > 0 && text_end(line)[-1] == '\x1a';
    return line;
}

enum line_result lines_next(struct lines *lines, struct text *line, struct error *error) {
    while (!lines->drained || lines->rest.len > 0) {
        *line = up_to_line_end(lines);
        bool too_long = line->len > LINE_BYTES_MAX, skipped = lines->skipping;
        if (!too_long && !lines->drained && line->len + LINE_END_MAX > lines->rest.len) {
            if (!refill(lines, error))
                return LINES_FAILED;
            continue;
        }
        *line = text_first(*line, LINE_BYTES_MAX);
        lines->rest = text_after(lines->rest, line->len);
        lines->rest = text_after(lines->rest, too_long ? 0 : line_end_len(lines->rest));
        lines->skipping = too_long;
        if (!skipped) {
            *line = without_marks(*line);
            lines->number++;
            return LINE_READ;
        }
    }
    return LINES_ENDED;
}

uint64_t lines_number(const struct lines *lines) {
    return lines->number;
}

uint64_t lines_file_offset(const struct lines *lines) {
    return gzdirect(lines->file) ? lines->bytes
                                 : (uint64_t)max_of(gzoffset(lines->file) + 1, 1) - 1;
}

uint64_t lines_bytes(const struct lines *lines) {
    return lines->bytes;
}
