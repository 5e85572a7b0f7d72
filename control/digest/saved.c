#include "control/digest/saved.h"

#include "cache/base/memory.h"
#include "control/text/output.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
#include <zlib.h>

#define NOTES_AT 32
#define NOTES_MAGIC "UMBELDG1"

/* Little-endian. A change here needs a new magic. */
struct notes {
    char magic[8];
    uint64_t mask_crc;
    struct provenance provenance;
};

_Static_assert(NOTES_AT >= DIGEST_RESERVED_AT &&
                   NOTES_AT + sizeof(struct notes) <= DIGEST_HEADER_BYTES,
               "they must fit");

struct saved_path saved_path(const char *state_dir, const struct endpoint *peer) {
    struct saved_path path;
    snprintf(path.string, sizeof path.string, "%s/%s-%u.digest", state_dir,
             address_name(&peer->address).string, peer->port);
    return path;
}

static uint64_t crc_of_mask(struct text digest) {
    return crc32_z(0, (const uint8_t *)digest.data + DIGEST_HEADER_BYTES,
                   digest.len - DIGEST_HEADER_BYTES);
}

bool saved_write(const char *path, struct builder *digest, const struct provenance *provenance,
                 struct error *error) {
    struct notes notes = {NOTES_MAGIC, crc_of_mask(built(digest)), *provenance};
    memcpy(digest->data + NOTES_AT, &notes, sizeof notes);
    struct output output;
    if (!output_replace(&output, path, 0640, error))
        return false;
    fwrite(digest->data, 1, digest->len, output.file);
    return output_end(&output, LOST_IN_A_POWER_CUT, error);
}

void saved_renew(const char *path, const struct provenance *provenance) {
    int fd = open(path, O_WRONLY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return;
    if (pwrite(fd, provenance, sizeof *provenance, NOTES_AT + offsetof(struct notes, provenance)) !=
        sizeof *provenance)
        unlink(path);
    close(fd);
}

bool digest_file_read(const char *path, struct builder *bytes, struct error *error) {
    FILE *file = fopen(path, "rbe");
    *bytes = (struct builder){0};
    while (file != NULL && !feof(file) && !ferror(file) && bytes->len <= DIGEST_BYTES_MAX) {
        MAKE_ROOM(bytes->data, bytes->capacity, bytes->len + 64 * KIB);
        bytes->len += fread(bytes->data + bytes->len, 1, bytes->capacity - bytes->len, file);
    }
    bool read = file != NULL && !ferror(file);
    if (!read)
        fail(error, "%s: %s", path, strerror(errno));
    if (file != NULL)
        fclose(file);
    return read && (bytes->len <= DIGEST_BYTES_MAX || fail(error, "%s: it is over 256 MiB", path));
}

static bool read_notes(struct text bytes, struct notes *notes) {
    if (bytes.len < DIGEST_HEADER_BYTES)
        return false;
    memcpy(notes, bytes.data + NOTES_AT, sizeof *notes);
    return memcmp(notes->magic, NOTES_MAGIC, sizeof notes->magic) == 0;
}

bool saved_provenance(struct text bytes, struct provenance *provenance) {
    struct notes notes = {0};
    bool is_ours = read_notes(bytes, &notes);
    *provenance = notes.provenance;
    return is_ours && notes.mask_crc == crc_of_mask(bytes);
}

bool saved_is_damaged(struct text bytes) {
    struct notes notes;
    return read_notes(bytes, &notes) && notes.mask_crc != crc_of_mask(bytes);
}
