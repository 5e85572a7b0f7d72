#include "cache/purge/feed.h"

void feed_start_at(struct feed feed, uint64_t position) {
    feed.ends->start = feed.ends->reserved = position;
    store_release(&feed.ends->end, position);
}

void feed_append(struct feed feed, struct text lines) {
    uint64_t end = feed.ends->end;
    size_t before_wrap = min_of(lines.len, feed.size - end % feed.size);
    store_relaxed(&feed.ends->reserved, max_of(feed.ends->reserved, end + lines.len));
    full_fence();
    memcpy(feed.bytes + end % feed.size, lines.data, before_wrap);
    memcpy(feed.bytes, lines.data + before_wrap, lines.len - before_wrap);
    store_release(&feed.ends->end, end + lines.len);
}

uint64_t feed_line_from(struct feed feed, uint64_t position) {
    uint64_t end = feed_end(feed), start = min_of(feed.ends->start, end);
    if (position <= start)
        return start;
    while (position < end && feed.bytes[(position - 1) % feed.size] != '\n')
        position++;
    return position;
}

uint64_t feed_read(struct feed feed, uint64_t position, struct builder *out) {
    uint64_t end = feed_end(feed), start = min_of(feed.ends->start, end);
    uint64_t oldest = max_of(start, excess(end, feed.size / 8 * 7)), from = position;
    if (from < oldest || from > end)
        from = feed_line_from(feed, oldest);

    char *copy = out->data + out->len;
    size_t len = min_of(end - from, out->capacity - out->len);
    size_t before_wrap = min_of(len, feed.size - from % feed.size);
    memcpy(copy, feed.bytes + from % feed.size, before_wrap);
    memcpy(copy + before_wrap, feed.bytes, len - before_wrap);
    full_fence();
    if (len > 0 && load_relaxed(&feed.ends->reserved) - from > feed.size)
        return position;
    while (len > 0 && copy[len - 1] != '\n')
        len--;
    out->len += len;
    return from + len;
}
