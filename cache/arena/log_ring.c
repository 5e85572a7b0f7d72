#include "cache/arena/log_ring.h"

static void copy_in(struct log_ring *log_ring, uint32_t *cursor, const void *from, size_t len) {
    size_t at = *cursor % LOG_RING_BYTES, first = min_of(len, LOG_RING_BYTES - at);
    memcpy(log_ring->bytes + at, from, first);
    memcpy(log_ring->bytes, (const char *)from + first, len - first);
    *cursor += (uint32_t)len;
}

bool log_ring_write(struct log_ring *log_ring, struct access *access,
                    const struct text said[SAID_COUNT]) {
    size_t len = sizeof *access;
    for (size_t i = 0; i < SAID_COUNT; i++)
        len += access->lens[i] = (uint16_t)min_of(said[i].len, LOG_RING_TEXT_MAX);
    if (len > LOG_RING_BYTES - ring_count(&log_ring->ring))
        return false;
    uint32_t cursor = log_ring->ring.produced;
    copy_in(log_ring, &cursor, access, sizeof *access);
    for (size_t i = 0; i < SAID_COUNT; i++)
        if (access->lens[i] > 0)
            copy_in(log_ring, &cursor, said[i].data, access->lens[i]);
    store_release(&log_ring->ring.produced, cursor);
    return true;
}

static struct text take(struct log_cursor *cursor, size_t len, char *room) {
    const char *bytes = cursor->log_ring->bytes;
    size_t at = cursor->at % LOG_RING_BYTES, first = LOG_RING_BYTES - at;
    cursor->at += (uint32_t)len;
    if (likely(len <= first))
        return (struct text){bytes + at, len};
    memcpy(room, bytes + at, first);
    memcpy(room + first, bytes, len - first);
    return (struct text){room, len};
}

bool log_cursor_next(struct log_cursor *cursor, struct access *access, struct text said[SAID_COUNT],
                     char room[LOG_RING_TEXT_MAX]) {
    if (cursor->at == cursor->end)
        return false;
    memcpy(access, take(cursor, sizeof *access, room).data, sizeof *access);
    for (size_t i = 0; i < SAID_COUNT; i++)
        said[i] = take(cursor, access->lens[i], room);
    return true;
}
