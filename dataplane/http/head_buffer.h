/* Buffers for heads that must outlive their packets. Most fit a small one. Thread: one worker. */
#pragma once

#include "cache/rules/fields.h"
#include "dataplane/core/fairness.h"

#define SMALL_HEAD_BYTES (4 * KIB)
#define LARGE_HEADS_MAX 4096
#define TOO_MANY_LARGE_HEADS "too many large headers are in progress"

struct head_buffers {
    struct ledger *ledger;
    struct pool small, large;
};

void head_buffers_init(struct head_buffers *buffers, struct ledger *ledger, uint32_t connections);
void head_buffers_destroy(struct head_buffers *buffers);

/* Zeroed, it is empty. */
struct head_buffer {
    char *data;
    uint32_t len, capacity;
    struct charge *holder; /* that pays for a large one, and must outlast it; or NULL */
    struct surcharge *surcharge;
};

/* Makes room for so many more bytes, which may move `data`. False if they would pass HEAD_MAX, or
 * no buffer can be had. */
bool head_buffer_reserve(struct head_buffer *buffer, struct head_buffers *buffers, size_t bytes);
bool head_buffer_append(struct head_buffer *buffer, struct head_buffers *buffers,
                        struct text bytes);
void head_buffer_clear(struct head_buffer *buffer, struct head_buffers *buffers);

/* Call when its holder's origin has become known. False if it is large, and that origin may not
 * have another. */
bool head_buffer_readmit(struct head_buffer *buffer, struct head_buffers *buffers);

static inline struct text head_buffer_text(const struct head_buffer *buffer) {
    return (struct text){buffer->data, buffer->len};
}
