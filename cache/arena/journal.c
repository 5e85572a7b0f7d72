#include "cache/arena/journal.h"

static void copy_in(struct journal *journal, uint32_t *cursor, const void *from, size_t len) {
    size_t at = *cursor % JOURNAL_BYTES, first = min_of(len, JOURNAL_BYTES - at);
    memcpy(journal->bytes + at, from, first);
    memcpy(journal->bytes, (const char *)from + first, len - first);
    *cursor += (uint32_t)len;
}

static void copy_out(const struct journal *journal, uint32_t *cursor, void *to, size_t len) {
    size_t at = *cursor % JOURNAL_BYTES, first = min_of(len, JOURNAL_BYTES - at);
    memcpy(to, journal->bytes + at, first);
    memcpy((char *)to + first, journal->bytes, len - first);
    *cursor += (uint32_t)len;
}

bool journal_write(struct journal *journal, struct access *access,
                   const struct text said[SAID_COUNT]) {
    size_t len = sizeof *access;
    for (size_t i = 0; i < SAID_COUNT; i++)
        len += access->lens[i] = (uint16_t)min_of(said[i].len, JOURNAL_TEXT_MAX);
    if (len > JOURNAL_BYTES - ring_count(&journal->ring))
        return false;
    uint32_t cursor = journal->ring.produced;
    copy_in(journal, &cursor, access, sizeof *access);
    for (size_t i = 0; i < SAID_COUNT; i++)
        if (access->lens[i] > 0)
            copy_in(journal, &cursor, said[i].data, access->lens[i]);
    store_release(&journal->ring.produced, cursor);
    return true;
}

bool journal_read(struct journal *journal, struct access *access, struct text said[SAID_COUNT],
                  char room[SAID_COUNT * JOURNAL_TEXT_MAX]) {
    if (ring_count(&journal->ring) == 0)
        return false;
    uint32_t cursor = journal->ring.consumed;
    copy_out(journal, &cursor, access, sizeof *access);
    for (size_t i = 0; i < SAID_COUNT; i++) {
        char *place = room + i * JOURNAL_TEXT_MAX;
        said[i] = (struct text){place, access->lens[i]};
        copy_out(journal, &cursor, place, said[i].len);
    }
    store_release(&journal->ring.consumed, cursor);
    return true;
}
