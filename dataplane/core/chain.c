#include "dataplane/core/chain.h"

#define USUAL_HEAD_BYTES 384

void buffers_init(struct buffers *buffers, uint64_t bytes) {
    uint32_t blocks = (uint32_t)(bytes / BLOCK_BYTES);
    pool_init(&buffers->blocks, BLOCK_BYTES, blocks);
    pool_init(&buffers->spans, sizeof(struct span), blocks * SPANS_PER_BLOCK);
    buffers->promised = 0;
}

void buffers_destroy(struct buffers *buffers) {
    pool_destroy(&buffers->blocks);
    pool_destroy(&buffers->spans);
}

static struct span *append(struct buffers *buffers, struct chain *chain, enum span_kind kind,
                           struct text bytes) {
    struct span *span = pool_take(&buffers->spans);
    if (span == NULL)
        return NULL;
    *span = (struct span){.data = bytes.data, .len = (uint32_t)bytes.len, .kind = kind};
    *(chain->last != NULL ? &chain->last->next : &chain->first) = span;
    chain->last = span;
    chain->bytes += span->len;
    chain->spans++;
    return span;
}

static size_t room_in_last(const struct chain *chain) {
    const struct span *last = chain->last;
    return last != NULL && last->kind == SPAN_BLOCK ? BLOCK_BYTES - last->len : 0;
}

struct chain_room chain_extend(struct buffers *buffers, struct chain *chain, size_t most) {
    if (room_in_last(chain) == 0)
        append(buffers, chain, SPAN_BLOCK, (struct text){pool_take(&buffers->blocks), 0});
    ASSERT(chain->last != NULL && chain->last->data != NULL);
    struct chain_room room = {(char *)chain->last->data + chain->last->len,
                              min_of(most, room_in_last(chain))};
    chain->last->len += (uint32_t)room.len;
    chain->bytes += (uint32_t)room.len;
    return room;
}

bool chain_copy(struct buffers *buffers, struct chain *chain, struct text bytes) {
    if (bytes.len > room_in_last(chain) + buffers_room(buffers))
        return false;
    while (bytes.len > 0) {
        struct chain_room room = chain_extend(buffers, chain, bytes.len);
        memcpy(room.data, take_text(&bytes, room.len).data, room.len);
    }
    return true;
}

struct builder chain_reserve(struct buffers *buffers) {
    if (unlikely(buffers_room(buffers) == 0))
        return (struct builder){.overflowed = true};
    char *block = pool_take(&buffers->blocks);
    if (buffers->blocks.released != NULL) /* for the next response's head */
        prefetch_object(buffers->blocks.released, USUAL_HEAD_BYTES);
    return (struct builder){.data = block, .capacity = BLOCK_BYTES};
}

bool chain_commit(struct buffers *buffers, struct chain *chain, const struct builder *reserved) {
    if (likely(!reserved->overflowed && reserved->len > 0))
        append(buffers, chain, SPAN_BLOCK, built(reserved));
    else if (reserved->data != NULL)
        pool_give(&buffers->blocks, reserved->data);
    return !reserved->overflowed;
}

bool chain_pin(struct buffers *buffers, struct chain *chain, struct text bytes, pin_t *pin) {
    struct span *last = chain->last;
    if (last != NULL && last->pin == pin && last->data + last->len == bytes.data) {
        last->len += (uint32_t)bytes.len;
        last->sum = 0;
        chain->bytes += (uint32_t)bytes.len;
        return true;
    }
    struct span *span = append(buffers, chain, SPAN_PINNED, bytes);
    if (span == NULL)
        return false;
    span->pin = pin;
    pin_take(pin);
    return true;
}

/* Borrowed spans only ever lead a chain, so chain_keep() need not search for them. */
bool chain_borrow(struct buffers *buffers, struct chain *chain, struct text bytes) {
    bool leads = chain->last == NULL || chain->last->kind == SPAN_BORROWED;
    if (!leads || bytes.len > BLOCK_BYTES || buffers_room(buffers) == 0)
        return chain_copy(buffers, chain, bytes);
    buffers->promised++;
    append(buffers, chain, SPAN_BORROWED, bytes);
    return true;
}

void chain_keep(struct buffers *buffers, struct chain *chain) {
    for (struct span *span = chain->first; span != NULL && span->kind == SPAN_BORROWED;
         span = span->next) {
        buffers->promised--;
        char *block = pool_take(&buffers->blocks);
        ASSERT(block != NULL);
        span->data = memcpy(block, span->data, span->len);
        span->kind = SPAN_BLOCK;
    }
}

static void release(struct buffers *buffers, struct span *span) {
    if (span->kind == SPAN_BLOCK)
        pool_give(&buffers->blocks, (char *)span->data);
    else if (span->kind == SPAN_PINNED)
        pin_drop(span->pin);
    else
        buffers->promised--;
    pool_give(&buffers->spans, span);
}

void chain_drop(struct buffers *buffers, struct chain *chain, size_t bytes) {
    ASSERT(bytes <= chain->bytes);
    chain->bytes -= (uint32_t)bytes;
    chain->skip += (uint32_t)bytes;
    struct span *span;
    while ((span = chain->first) != NULL && chain->skip >= span->len) {
        chain->skip -= span->len;
        chain->first = span->next;
        chain->spans--;
        release(buffers, span);
    }
    if (chain->first == NULL)
        chain->last = NULL;
}

void chain_splice(struct chain *to, struct chain *from) {
    ASSERT(from->first != NULL && from->skip == 0);
    *(to->last != NULL ? &to->last->next : &to->first) = from->first;
    to->last = from->last;
    to->bytes += from->bytes;
    to->spans += from->spans;
    *from = (struct chain){0};
}

void cursor_copy(struct cursor *cursor, void *out, size_t len) {
    for (size_t at = 0; at < len;) {
        struct text run = cursor_take(cursor, len - at);
        if (out != NULL)
            memcpy((char *)out + at, run.data, run.len);
        at += run.len;
    }
}

void chain_add_cost(const struct chain *chain, struct chain_cost *cost) {
    cost->buffers += (uint64_t)chain->spans * BLOCK_BYTES;
    for (const struct span *span = chain->first; cost->counts_pins && span != NULL;
         span = span->next)
        cost->pinned += span->pin != NULL ? PAGE_BYTES / *span->pin : 0;
}
