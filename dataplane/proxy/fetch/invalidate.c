#include "dataplane/proxy/fetch/invalidate.h"

static void invalidate_url(struct fetch *fetch, const struct url *url) {
    const struct request *request = fetch->request;
    struct key key;
    struct text stored =
        proxy_stored_url(fetch->proxy, url, ruling_for(&request->settings->rules, url), &key);
    purge_if_held(fetch->proxy->store, &key, stored, request->listener.namespace_id,
                  &fetch->receipt);
}

/* RFC 3986, 5.2, but for dot segments. False unless it has the request's own origin. */
static bool resolve_reference(const struct url *base, struct text reference, struct builder *path,
                              struct url *url) {
    reference = text_cut(&reference, '#');
    enum url_result result = url_parse(reference, url);
    if (result == URL_OK)
        return url->scheme == base->scheme && url->authority.port == base->authority.port &&
               text_equal_nocase(url->authority.host, base->authority.host) &&
               url->path.len <= TARGET_MAX;
    if (result == URL_OTHER_SCHEME || reference.len == 0 || text_starts(reference, TEXT("//")))
        return false;
    struct text rest = base->path, directory = text_cut(&rest, '?');
    while (reference.data[0] != '?' && directory.len > 0 && text_end(directory)[-1] != '/')
        directory.len--;
    put(path, reference.data[0] == '/' ? TEXT("") : directory);
    put(path, reference);
    *url = (struct url){base->authority, built(path), base->scheme};
    return !path->overflowed;
}

enum step invalidate(struct fetch *fetch) {
    static const enum field_id naming[] = {FIELD_LOCATION, FIELD_CONTENT_LOCATION};
    const struct url *own = &fetch->request->http.url;
    invalidate_url(fetch, own);
    for (size_t i = 0; i < COUNT_OF(naming); i++) {
        char room[TARGET_MAX];
        struct url url;
        if (resolve_reference(own, field_value(response_of(fetch)->fields, naming[i]),
                              &BUILDER_ON(room), &url))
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
