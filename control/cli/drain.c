/* drain and resume. */
#include "control/cli/handlers.h"
#include "control/http/transfer.h"

/* Those to other members for their purges never end. */
static uint64_t connections_left(const struct arena *arena) {
    uint64_t own = ARENA_STAT(arena, origin_idle);
    for (size_t i = FIRST_POOL_TRANSFER; i < TRANSFER_SLOTS; i++)
        own += !transfer_is_over(arena, &arena->transfers->slots[i]);
    return excess(ARENA_STAT(arena, connections), own);
}

static json_t *set_draining(struct control *control, bool is_draining) {
    const struct arena *arena = &control->arena;
    if (arena->shared->is_draining != is_draining)
        log_line(is_draining ? "draining" : "taking traffic again");
    store_relaxed(&arena->shared->is_draining, is_draining);
    return json_pack("{sb sb sI}", "draining", is_draining, "announced",
                     load_relaxed(&arena->shared->is_announced), "connections",
                     (json_int_t)connections_left(arena));
}

json_t *handle_drain(struct control *control, const struct text arguments[], struct error *error) {
    (void)arguments, (void)error;
    return set_draining(control, true);
}

json_t *handle_resume(struct control *control, const struct text arguments[], struct error *error) {
    (void)arguments, (void)error;
    json_decref(set_draining(control, false));
    return json_pack("{sb}", "draining", false);
}
