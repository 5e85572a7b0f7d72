/* One URL of `umbelctl prefetch`. The reply comes when it is stored, or cannot be. */
#include "control/cli/handlers.h"

static bool is_awaited[WARMINGS_MAX];

static size_t number_of(const struct control *control, const struct warming *warming) {
    return (size_t)(warming - control->arena.board->warmings.each);
}

static bool has_been_lost(const struct control *control, const struct warming *warming) {
    return load_acquire(&warming->state) == WARMING_RUNNING &&
           load_relaxed(&warming->incarnation) != load_acquire(&control->arena.header->incarnation);
}

static enum reply_state await_warming(struct control *control, struct deferral *deferral,
                                      json_t *result, struct error *error) {
    const struct warming *warming = deferral->warming;
    bool is_done = load_acquire(&warming->state) == WARMING_DONE;
    (void)error;
    if (!is_done && !has_been_lost(control, warming))
        return REPLY_PENDING;
    struct text fault = is_done ? text_of(warming->fault) : TEXT("the data plane was restarted");
    json_object_set_new(result, "fault", fault.len > 0 ? json_text(fault) : json_null());
    json_object_set_new(result, "was_stored", json_boolean(warming->was_stored));
    json_object_set_new(result, "bytes", json_integer((json_int_t)warming->fetched_bytes));
    is_awaited[number_of(control, warming)] = false;
    return REPLY_DONE;
}

static void cancel(struct control *control, struct deferral *deferral) {
    store_relaxed(&deferral->warming->cancelled, true);
    is_awaited[number_of(control, deferral->warming)] = false;
}

static struct warming *find_idle(struct control *control, struct error *error) {
    for (size_t i = 0; i < WARMINGS_MAX; i++) {
        struct warming *warming = &control->arena.board->warmings.each[i];
        uint32_t state = load_acquire(&warming->state);
        if (!is_awaited[i] &&
            (state == WARMING_IDLE || state == WARMING_DONE || has_been_lost(control, warming)))
            return warming;
    }
    fail(error, "%u URLs are being fetched already; is another prefetch running?", WARMINGS_MAX);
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
    struct warming *warming = choose_listener(&control->settings, port, &listener, error)
                                  ? find_idle(control, error)
                                  : NULL;
    if (warming == NULL)
        return NULL;
    *warming = (struct warming){
        .bytes_per_second = rate, .listener = listener, .url_len = (uint32_t)url.len};
    memcpy(warming->url, url.data, url.len);
    is_awaited[number_of(control, warming)] = true;
    store_release(&warming->state, WARMING_ASKED);
    __atomic_add_fetch(&control->arena.board->warmings.asked, 1, __ATOMIC_RELEASE);
    defer_reply((struct deferral){.poll = await_warming, .abandon = cancel, .warming = warming});
    return json_object();
}
