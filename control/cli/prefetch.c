/* One URL of `umbelctl prefetch`. The reply comes when it is stored, or cannot be. */
#include "control/cli/handlers.h"

static bool is_awaited[PREFETCHES_MAX];

static size_t number_of(const struct control *control, const struct prefetch_order *order) {
    return (size_t)(order - control->arena.shared->prefetch_orders.each);
}

static bool has_been_lost(const struct control *control, const struct prefetch_order *order) {
    return load_acquire(&order->state) == PREFETCH_RUNNING &&
           load_relaxed(&order->incarnation) != load_acquire(&control->arena.header->incarnation);
}

static enum reply_state await_prefetch(struct control *control, struct deferral *deferral,
                                       json_t *result, struct error *error) {
    const struct prefetch_order *order = deferral->order;
    bool is_done = load_acquire(&order->state) == PREFETCH_DONE;
    (void)error;
    if (!is_done && !has_been_lost(control, order))
        return REPLY_PENDING;
    struct text fault = is_done ? text_of(order->fault) : TEXT("the data plane was restarted");
    json_object_set_new(result, "fault", fault.len > 0 ? json_text(fault) : json_null());
    json_object_set_new(result, "was_stored", json_boolean(order->was_stored));
    json_object_set_new(result, "bytes", json_integer((json_int_t)order->fetched_bytes));
    is_awaited[number_of(control, order)] = false;
    return REPLY_DONE;
}

static void cancel(struct control *control, struct deferral *deferral) {
    store_relaxed(&deferral->order->cancelled, true);
    is_awaited[number_of(control, deferral->order)] = false;
}

static struct prefetch_order *find_idle(struct control *control, struct error *error) {
    for (size_t i = 0; i < PREFETCHES_MAX; i++) {
        struct prefetch_order *order = &control->arena.shared->prefetch_orders.each[i];
        uint32_t state = load_acquire(&order->state);
        if (!is_awaited[i] &&
            (state == PREFETCH_IDLE || state == PREFETCH_DONE || has_been_lost(control, order)))
            return order;
    }
    fail(error, "%u URLs are being fetched already; is another prefetch running?", PREFETCHES_MAX);
    return NULL;
}

/* What any other mode stores, a forward proxy would too. */
static bool choose_listener(const struct settings *settings, uint64_t port, struct listener *chosen,
                            struct error *error) {
    const struct listener *listener =
        port != 0 && port <= UINT16_MAX ? listener_on(settings, (uint16_t)port) : NULL;
    for (uint32_t i = settings->listen.count; port == 0 && i-- > 0;) {
        const struct listener *other = &settings->listen.each[i];
        if (other->mode != MODE_SNI &&
            (listener == NULL || listener->mode == MODE_REVERSE || other->mode != MODE_REVERSE))
            listener = other;
    }
    if (listener == NULL || listener->mode == MODE_SNI)
        return fail(error,
                    port != 0 ? "no listener that caches has that port" : "no listener caches");
    *chosen = listener->mode == MODE_REVERSE ? *listener : (struct listener){.mode = MODE_FORWARD};
    return true;
}

json_t *handle_warm(struct control *control, const struct text arguments[], struct error *error) {
    struct text port_digits = arguments[0], rate_digits = text_cut(&port_digits, ','),
                url = arguments[1];
    uint64_t rate, port;
    struct listener listener;
    if (!text_to_number(rate_digits, &rate) || !text_to_number(port_digits, &port) ||
        url.len > URL_MAX) {
        fail(error, "warm takes BYTES_PER_SECOND,PORT and a URL of up to 16 KiB");
        return NULL;
    }
    struct prefetch_order *order = choose_listener(&control->settings, port, &listener, error)
                                       ? find_idle(control, error)
                                       : NULL;
    if (order == NULL)
        return NULL;
    *order = (struct prefetch_order){
        .bytes_per_second = rate, .listener = listener, .url_len = (uint32_t)url.len};
    memcpy(order->url, url.data, url.len);
    is_awaited[number_of(control, order)] = true;
    store_release(&order->state, PREFETCH_ASKED);
    __atomic_add_fetch(&control->arena.shared->prefetch_orders.asked, 1, __ATOMIC_RELEASE);
    defer_reply((struct deferral){.poll = await_prefetch, .abandon = cancel, .order = order});
    return json_object();
}
