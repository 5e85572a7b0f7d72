#include "cache/arena/log_ring.h"

static void copy_in(struct log_ring *log_ring, uint32_t *cursor, const void *from, size_t len) {
    size_t at = *cursor % LOG_RING_BYTES, first = min_of(len, LOG_RING_BYTES - at);
    memcpy(log_ring->bytes + at, from, first);
    memcpy(log_ring->bytes, (const char *)from + first, len - first);
    *cursor += (uint32_t)len;
}

static void copy_out(const struct log_ring *log_ring, uint32_t *cursor, void *to, size_t len) {
    size_t at = *cursor % LOG_RING_BYTES, first = min_of(len, LOG_RING_BYTES - at);
    memcpy(to, log_ring->bytes + at, first);
    memcpy((char *)to + first, log_ring->bytes, len - first);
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

bool log_ring_read(struct log_ring *log_ring, struct access *access, struct text said[SAID_COUNT],
                   char room[SAID_COUNT * LOG_RING_TEXT_MAX]) {
    if (ring_count(&log_ring->ring) == 0)
        return false;
    uint32_t cursor = log_ring->ring.consumed;
    copy_out(log_ring, &cursor, access, sizeof *access);
    for (size_t i = 0; i < SAID_COUNT; i++) {
        char *place = room + i * LOG_RING_TEXT_MAX;
        said[i] = (struct text){place, access->lens[i]};
        copy_out(log_ring, &cursor, place, said[i].len);
    }
    store_release(&log_ring->ring.consumed, cursor);
    return true;
}
