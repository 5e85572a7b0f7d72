#include "control/trust/files.h"

#include "cache/base/memory.h"
#include "control/text/lines.h"
#include "control/text/output.h"
#include "control/text/pieces.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define BASE64 sodium_base64_VARIANT_ORIGINAL
#define FILE_BYTES_MAX (32 * MIB)

const struct item_kind operator_key_kind = {"umbel-operator-key", sizeof(struct key_seed)},
                       identity_kind = {"umbel-identity", sizeof(struct identity)},
                       certificate_kind = {"umbel-certificate", sizeof(struct certificate)},
                       revocation_kind = {"umbel-revocation", sizeof(struct certificate)};

/* The message never quotes more than the kind, as the rest may be secret. */
static bool parse_item(struct text line, const struct item_kind *kind, void *item,
                       struct error *error) {
    struct text word = next_word(&line), version = next_word(&line);
    size_t len;
    if (!text_equal(word, text_of(kind->word)))
        return text_starts(word, TEXT("umbel-"))
                   ? fail(error, "expected %s, but found %.*s", kind->word,
                          TEXT_ARGS(text_first(word, 20)))
                   : fail(error, "expected a line that starts with %s", kind->word);
    if (!text_equal(version, TEXT("1")))
        return fail(error, "this release reads only version 1 of %s", kind->word);
    next_word(&line);
    return (sodium_base642bin(item, kind->size, line.data, line.len, " \t", &len, NULL, BASE64) ==
                0 &&
            len == kind->size) ||
           fail(error, "the line is cut short or damaged");
}

typedef bool line_fn(void *context, struct text line, struct error *error);

static bool read_lines(const char *path, line_fn *take, void *context, struct error *error) {
    struct stat status;
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return fail(error, "%s: %s", path, strerror(errno));
    struct lines *lines = lines_open(fd);
    struct text line;
    enum line_result result = LINES_FAILED;
    if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode)) {
        lines_close(lines);
        return fail(error, "%s: expected a plain file", path);
    }
    while ((result = lines_next(lines, &line, error)) == LINE_READ &&
           (lines_bytes(lines) <= FILE_BYTES_MAX || fail(error, "the file is over 32 MiB"))) {
        line = text_trim(line);
        if (line.len > 0 && line.data[0] != '#' && !take(context, line, error))
            break;
    }
    if (result != LINES_ENDED)
        fail(error, "%s:%lu: %s", path, lines_number(lines), error->message);
    lines_close(lines);
    return result == LINES_ENDED;
}

struct one_item {
    const struct item_kind *kind;
    void *item;
    bool found;
};

static bool take_only_item(void *context, struct text line, struct error *error) {
    struct one_item *one = context;
    if (one->found)
        return fail(error, "expected only one line");
    one->found = true;
    return parse_item(line, one->kind, one->item, error);
}

bool item_read(const char *path, const struct item_kind *kind, void *item, struct error *error) {
    struct one_item one = {kind, item, false};
    return read_lines(path, take_only_item, &one, error) &&
           (one.found || fail(error, "%s: it has no %s", path, kind->word));
}

struct certificate_list {
    const struct item_kind *kind;
    const struct public_key *authority;
    struct certificates *all;
};

static bool take_certificate(void *context, struct text line, struct error *error) {
    const struct certificate_list *list = context;
    struct certificates *all = list->all;
    struct certificate certificate;
    if (!parse_item(line, list->kind, &certificate, error))
        return false;
    if (!certificate_is_signed(
            &certificate, list->kind == &revocation_kind ? TO_REVOKE : TO_CERTIFY, list->authority))
        return fail(error, "it is damaged, or signed by another operator's key");
    if (all->count == CERTIFICATES_MAX)
        return fail(error, "expected at most %d lines", CERTIFICATES_MAX);
    MAKE_ROOM(all->each, all->capacity, all->count + 1);
    all->each[all->count++] = certificate;
    return true;
}

bool certificates_read(const char *path, const struct item_kind *kind,
                       const struct public_key *authority, struct certificates *certificates,
                       struct error *error) {
    return read_lines(path, take_certificate,
                      &(struct certificate_list){kind, authority, certificates}, error);
}

bool certificates_have(const struct certificates *certificates, const struct public_key *key) {
    for (uint64_t i = 0; i < certificates->count; i++)
        if (public_key_equal(&certificates->each[i].key, key))
            return true;
    return false;
}

static void print_item(FILE *file, const struct item_kind *kind, const char *name,
                       const void *item) {
    char encoded[sodium_base64_ENCODED_LEN(sizeof(struct identity), BASE64)];
    fprintf(file, "%s 1 %s %s\n", kind->word, name,
            sodium_bin2base64(encoded, sizeof encoded, item, kind->size, BASE64));
}

bool secret_create(const char *path, const struct item_kind *kind, const char *name,
                   const void *item, struct error *error) {
    struct output output;
    if (!output_create(&output, path, 0600, error))
        return false;
    print_item(output.file, kind, name, item);
    return output_end(&output, SURVIVES_A_POWER_CUT, error);
}

bool certificates_write(const char *path, const struct item_kind *kind,
                        const struct certificates *certificates, struct error *error) {
    struct output output;
    if (!output_replace(&output, path, 0644, error))
        return false;
    fputs("# Written by umbelctl trust. Nothing here is secret.\n", output.file);
    for (uint64_t i = 0; i < certificates->count; i++)
        print_item(output.file, kind, certificates->each[i].name, &certificates->each[i]);
    return output_end(&output, SURVIVES_A_POWER_CUT, error);
}
