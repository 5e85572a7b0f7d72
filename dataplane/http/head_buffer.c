#include "dataplane/http/head_buffer.h"

/* A connection may have a head coming in, and two requests, each with its copy and a response. */
#define HEADS_PER_CONNECTION 5
#define LEAST_SHARE 32

void head_buffers_init(struct head_buffers *buffers, struct ledger *ledger, uint32_t connections) {
    buffers->ledger = ledger;
    ledger_set_limit(ledger, RESOURCE_large_heads, LARGE_HEADS_MAX, LEAST_SHARE);
    pool_init(&buffers->small, SMALL_HEAD_BYTES, HEADS_PER_CONNECTION * connections);
    pool_init(&buffers->large, HEAD_MAX, LARGE_HEADS_MAX);
}

void head_buffers_destroy(struct head_buffers *buffers) {
    pool_destroy(&buffers->small);
    pool_destroy(&buffers->large);
}

static bool is_large(const struct head_buffer *buffer) {
    return buffer->capacity == HEAD_MAX;
}

static void recount(struct head_buffer *buffer, struct head_buffers *buffers) {
    if (buffer->holder != NULL)
        surcharge_set(buffers->ledger, &buffer->surcharge, buffer->holder, RESOURCE_large_heads,
                      is_large(buffer));
}

static bool may_be_large(const struct head_buffer *buffer, struct head_buffers *buffers,
                         struct supply supply) {
    return buffer->holder == NULL ||
           fairness_admits(buffers->ledger, RESOURCE_large_heads, buffer->holder->payer, supply);
}

void head_buffer_clear(struct head_buffer *buffer, struct head_buffers *buffers) {
    if (buffer->data == NULL)
        return;
    pool_give(is_large(buffer) ? &buffers->large : &buffers->small, buffer->data);
    buffer->data = NULL;
    buffer->len = buffer->capacity = 0;
    recount(buffer, buffers);
}

bool head_buffer_readmit(struct head_buffer *buffer, struct head_buffers *buffers) {
    if (likely(!is_large(buffer)))
        return true;
    struct supply supply = pool_supply(&buffers->large);
    supply.left++; /* its own */
    bool is_admitted = may_be_large(buffer, buffers, supply);
    recount(buffer, buffers);
    return is_admitted;
}

bool head_buffer_reserve(struct head_buffer *buffer, struct head_buffers *buffers, size_t bytes) {
    size_t needed = buffer->len + bytes;
    if (needed <= buffer->capacity || needed > HEAD_MAX)
        return needed <= buffer->capacity;
    bool is_small = needed <= SMALL_HEAD_BYTES;
    if (!is_small && !may_be_large(buffer, buffers, pool_supply(&buffers->large)))
        return false;
    struct head_buffer bigger = {pool_take(is_small ? &buffers->small : &buffers->large),
                                 buffer->len, is_small ? SMALL_HEAD_BYTES : HEAD_MAX,
                                 buffer->holder, NULL};
    if (bigger.data == NULL)
        return false;
    if (buffer->len > 0)
        memcpy(bigger.data, buffer->data, buffer->len);
    head_buffer_clear(buffer, buffers);
    *buffer = bigger;
    recount(buffer, buffers);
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
