/* Buffers for heads that must outlive their packets. Most fit a small one. Thread: one worker. */
#pragma once

#include "cache/base/pool.h"
#include "cache/rules/fields.h"

#define SMALL_HEAD_BYTES (4 * KIB)
#define LARGE_HEADS_MAX 4096
#define TOO_MANY_LARGE_HEADS "too many large headers are in progress"

struct head_buffers {
    struct pool small, large;
};

void head_buffers_init(struct head_buffers *buffers, uint32_t connections);
void head_buffers_destroy(struct head_buffers *buffers);

/* Zeroed, it is empty. */
struct head_buffer {
    char *data;
    uint32_t len, capacity;
};

/* Makes room for so many more bytes, which may move `data`. False if they would pass HEAD_MAX, or
 * no buffer is left. */
bool head_buffer_reserve(struct head_buffer *buffer, struct head_buffers *buffers, size_t bytes);
bool head_buffer_append(struct head_buffer *buffer, struct head_buffers *buffers,
                        struct text bytes);
void head_buffer_clear(struct head_buffer *buffer, struct head_buffers *buffers);

static inline struct text head_buffer_text(const struct head_buffer *buffer) {
    return (struct text){buffer->data, buffer->len};
}
