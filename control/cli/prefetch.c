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

/* Better first. What any other mode stores, a forward proxy would too. */
static unsigned rank_of(const struct listener *listener, bool is_of_site) {
    if (listener->mode == MODE_SITES)
        return is_of_site ? 0 : 3;
    return listener->mode == MODE_SNI ? 4 : listener->mode == MODE_REVERSE ? 2 : 1;
}

static bool choose_listener(const struct settings *settings, uint64_t port, struct text url,
                            uint16_t *chosen, struct error *error) {
    const struct listener *listener =
        port != 0 && port <= UINT16_MAX ? listener_on(settings, (uint16_t)port) : NULL;
    struct url parsed;
    bool is_of_site = url_parse_either(url, &parsed) == URL_OK &&
                      site_for_host(&settings->sites, parsed.authority.host) != NULL;
    for (uint32_t i = 0; port == 0 && i < settings->listen.count; i++) {
        const struct listener *other = &settings->listen.each[i];
        if (listener == NULL || rank_of(other, is_of_site) < rank_of(listener, is_of_site))
            listener = other;
    }
    if (listener == NULL || listener->mode == MODE_SNI)
        return fail(error,
                    port != 0 ? "no listener that caches has that port" : "no listener caches");
    *chosen = listener->mode == MODE_REVERSE || listener->mode == MODE_SITES
                  ? (uint16_t)listener->port
                  : 0;
    return true;
}

json_t *handle_warm(struct control *control, const struct text arguments[], struct error *error) {
    struct text port_digits = arguments[0], rate_digits = text_cut(&port_digits, ','),
                url = arguments[1];
    uint64_t rate, port;
    uint16_t chosen = 0;
    if (!text_to_number(rate_digits, &rate) || !text_to_number(port_digits, &port) ||
        url.len > URL_MAX) {
        fail(error, "warm takes BYTES_PER_SECOND,PORT and a URL of up to 16 KiB");
        return NULL;
    }
    struct prefetch_order *order = choose_listener(&control->settings, port, url, &chosen, error)
                                       ? find_idle(control, error)
                                       : NULL;
    if (order == NULL)
        return NULL;
    *order = (struct prefetch_order){
        .bytes_per_second = rate, .port = chosen, .url_len = (uint32_t)url.len};
    memcpy(order->url, url.data, url.len);
    is_awaited[number_of(control, order)] = true;
    store_release(&order->state, PREFETCH_ASKED);
    __atomic_add_fetch(&control->arena.shared->prefetch_orders.asked, 1, __ATOMIC_RELEASE);
    defer_reply((struct deferral){.poll = await_prefetch, .abandon = cancel, .order = order});
    return json_object();
}
