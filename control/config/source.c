#include "control/config/source.h"

#include <errno.h>
#include <iconv.h>
#include <stdlib.h>
#include <zlib.h>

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
        if (text_equal(text_first(bytes, marks[i].mark.len), marks[i].mark))
            return marks[i].name;
    if (bytes.len < 2 || (bytes.data[0] == 0) == (bytes.data[1] == 0))
        return NULL;
    return bytes.data[0] == 0 ? "UTF-16BE" : "UTF-16LE";
}

static bool decode(struct builder *out, struct text bytes, struct error *error) {
    const char *encoding = wide_encoding(bytes);
    if (encoding == NULL) {
        put(out, bytes);
        return true;
    }
    iconv_t converter = iconv_open("UTF-8", encoding);
    char *from = (char *)bytes.data, *to = out->data;
    size_t room = out->capacity;
    bool converted = iconv(converter, &from, &bytes.len, &to, &room) != (size_t)-1;
    iconv_close(converter);
    out->len = out->capacity - room;
    return converted ||
           fail(error, "it starts like %s text but is not; save it as UTF-8", encoding);
}

/* Drops byte-order marks and a DOS end-of-file byte, and makes every line end an LF. */
static bool normalise(char *out, struct text text, struct error *error) {
    const char *start = out;
    const struct text mark = TEXT("\xef\xbb\xbf");
    if (text.len > 0 && memchr(text.data, 0, text.len) != NULL)
        return fail(error, "it holds NUL bytes, so it is not a text file");
    if (text.len > 0 && text.data[text.len - 1] == '\x1a')
        text.len--;
    while (text.len > 0) {
        if (text_starts(text, mark)) {
            text = text_after(text, mark.len);
            continue;
        }
        if (!text_starts(text, TEXT("\r\n")) && !text_starts(text, TEXT("\r\r\n")))
            *out++ = (char)(text.data[0] == '\r' ? '\n' : text.data[0]);
        text = text_after(text, 1);
    }
    if (out > start && out[-1] != '\n') /* libconfig cannot end in a comment */
        *out++ = '\n';
    *out = '\0';
    return true;
}

static bool read_bytes(struct builder *out, gzFile file, size_t limit, struct error *error) {
    int got, problem;
    do {
        if (out->len == out->capacity) {
            out->capacity = min_of(2 * out->capacity + 64 * KIB, limit + 1);
            out->data = realloc(out->data, out->capacity);
            ASSERT(out->data != NULL);
        }
        got = gzread(file, out->data + out->len, (unsigned)min_of(out->capacity - out->len, GIB));
        out->len += got > 0 ? (size_t)got : 0;
    } while (got > 0 && out->len <= limit);
    gzerror(file, &problem);
    if (problem != Z_OK)
        return fail(error, "%s",
                    problem == Z_ERRNO ? strerror(errno) : "its gzip data is damaged or cut short");
    return out->len <= limit || fail(error, "it is over %zu MiB", limit / MIB);
}

char *source_read(const char *path, size_t limit, struct error *error) {
    gzFile file = gzopen(path, "rbe");
    if (file == NULL) {
        fail(error, "%s: %s", path, strerror(errno));
        return NULL;
    }
    struct builder raw = {0};
    bool read = read_bytes(&raw, file, limit, error);
    gzclose(file);
    /* Decoding UTF-16 can make three bytes of two, and the end takes an LF and a NUL. */
    struct builder text = {.data = malloc(2 * raw.len + 2), .capacity = 2 * raw.len};
    ASSERT(text.data != NULL);
    read = read && decode(&text, built(&raw), error) && normalise(text.data, built(&text), error);
    free(raw.data);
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
