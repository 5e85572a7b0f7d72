#include "dataplane/proxy/fetch/invalidate.h"

#include "cache/purge/invalidate.h"

static void invalidate_url(struct fetch *fetch, const struct url *url) {
    const struct request *request = fetch->request;
    invalidate_in_pool(fetch->proxy->store, request->settings,
                       (struct invalidated_url){request->site, url, &request->fields},
                       fetch->proxy->loop->wall, &fetch->receipt);
}

enum step invalidate(struct fetch *fetch) {
    static const enum field_id naming[] = {FIELD_LOCATION, FIELD_CONTENT_LOCATION};
    const struct url *own = &fetch->request->http.url;
    invalidate_url(fetch, own);
    for (size_t i = 0; i < COUNT_OF(naming); i++) {
        char room[URL_MAX];
        struct url url;
        if (url_resolve(own, field_value(response_of(fetch)->fields, naming[i]), &BUILDER_ON(room),
                        &url) &&
            url.scheme == own->scheme && authority_equal(&url.authority, &own->authority))
            invalidate_url(fetch, &url);
    }
    fetch->proxy->stats->cache_invalidated += fetch->receipt.removed;
    return fetch_go(fetch, FETCH_AWAIT_DISK_PURGE);
}

/* The origin has acted on the request, so its response goes out even if the disks are too slow. */
enum step fetch_on_await_disk_purge(struct fetch *fetch) {
    bool is_done = purge_is_durable(&fetch->receipt);
    if (!is_done && fetch_waited(fetch) < fetch->request->settings->timeouts.disk)
        return fetch_look_later(fetch);
    fetch->proxy->stats->disk_timeouts += !is_done;
    return fetch_go(fetch, FETCH_AWAIT_BODY);
}
