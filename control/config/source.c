#include "control/config/source.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>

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

static bool starts_with(struct text text, struct text start) {
    return text_equal(text_first(text, start.len), start);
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
        if (starts_with(text, mark)) {
            text = text_after(text, mark.len);
            continue;
        }
        if (!starts_with(text, TEXT("\r\n")) && !starts_with(text, TEXT("\r\r\n")))
            *out++ = (char)(text.data[0] == '\r' ? '\n' : text.data[0]);
        text = text_after(text, 1);
    }
    if (out > start && out[-1] != '\n') /* libconfig cannot end in a comment */
        *out++ = '\n';
    *out = '\0';
    return true;
}

static bool read_bytes(struct builder *out, const char *path, struct error *error) {
    FILE *file = fopen(path, "rbe");
    if (file == NULL)
        return fail(error, "%s", strerror(errno));
    out->len = fread(out->data, 1, out->capacity, file);
    int problem = ferror(file) ? errno : 0;
    fclose(file);
    if (problem != 0)
        return fail(error, "%s", strerror(problem));
    return out->len <= SOURCE_MAX || fail(error, "it is over 1 MiB");
}

char *source_read(const char *path, struct error *error) {
    /* Decoding UTF-16 can make three bytes of two. */
    struct builder raw = {.data = malloc(SOURCE_MAX + 1), .capacity = SOURCE_MAX + 1};
    struct builder text = {.data = malloc(2 * SOURCE_MAX), .capacity = 2 * SOURCE_MAX - 2};
    ASSERT(raw.data != NULL && text.data != NULL);
    bool read = read_bytes(&raw, path, error) && decode(&text, built(&raw), error) &&
                normalise(text.data, built(&text), error);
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
