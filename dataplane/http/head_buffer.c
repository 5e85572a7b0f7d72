#include "dataplane/http/head_buffer.h"

/* A connection may have a head coming in, a copy of its request, and a response. */
#define HEADS_PER_CONNECTION 3

void head_buffers_init(struct head_buffers *buffers, uint32_t connections) {
    pool_init(&buffers->small, SMALL_HEAD_BYTES, HEADS_PER_CONNECTION * connections);
    pool_init(&buffers->large, HEAD_MAX, LARGE_HEADS_MAX);
}

void head_buffers_destroy(struct head_buffers *buffers) {
    pool_destroy(&buffers->small);
    pool_destroy(&buffers->large);
}

void head_buffer_clear(struct head_buffer *buffer, struct head_buffers *buffers) {
    if (buffer->data != NULL)
        pool_give(buffer->capacity == HEAD_MAX ? &buffers->large : &buffers->small, buffer->data);
    *buffer = (struct head_buffer){0};
}

bool head_buffer_reserve(struct head_buffer *buffer, struct head_buffers *buffers, size_t bytes) {
    size_t needed = buffer->len + bytes;
    if (needed <= buffer->capacity || needed > HEAD_MAX)
        return needed <= buffer->capacity;
    bool is_small = needed <= SMALL_HEAD_BYTES;
    struct head_buffer bigger = {pool_take(is_small ? &buffers->small : &buffers->large),
                                 buffer->len, is_small ? SMALL_HEAD_BYTES : HEAD_MAX};
    if (bigger.data == NULL)
        return false;
    if (buffer->len > 0)
        memcpy(bigger.data, buffer->data, buffer->len);
    head_buffer_clear(buffer, buffers);
    *buffer = bigger;
    return true;
}

bool head_buffer_append(struct head_buffer *buffer, struct head_buffers *buffers,
                        struct text bytes) {
    if (!head_buffer_reserve(buffer, buffers, bytes.len))
        return false;
    if (bytes.len > 0)
        memcpy(buffer->data + buffer->len, bytes.data, bytes.len);
    buffer->len += (uint32_t)bytes.len;
    return true;
}
