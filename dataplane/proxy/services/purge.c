#include "dataplane/proxy/services/purge.h"

#include <inttypes.h>

static void invalidate_url(struct request *request, const struct url *url) {
    struct proxy *proxy = request->proxy;
    struct key key;
    struct text stored =
        proxy_stored_url(proxy, url, ruling_for(&proxy->settings->rules, url), &key);
    erase_if_held(proxy->view, &key, stored, request->listener.realm, &request->receipt);
}

/* RFC 3986, 5.2, but for dot segments. False unless it has the request's own origin. */
static bool resolve_reference(const struct url *base, struct text reference, struct builder *path,
                              struct url *url) {
    reference = text_cut(&reference, '#');
    enum url_result result = url_parse(reference, url);
    if (result == URL_OK)
        return url->authority.port == base->authority.port &&
               text_equal_nocase(url->authority.host, base->authority.host) &&
               url->path.len <= TARGET_MAX;
    if (result == URL_OTHER_SCHEME || reference.len == 0 || text_starts(reference, TEXT("//")))
        return false;
    struct text rest = base->path, directory = text_cut(&rest, '?');
    while (reference.data[0] != '?' && directory.len > 0 && text_end(directory)[-1] != '/')
        directory.len--;
    put(path, reference.data[0] == '/' ? TEXT("") : directory);
    put(path, reference);
    *url = (struct url){base->authority, built(path)};
    return !path->overflowed;
}

enum step invalidate(struct request *request) {
    static const enum field_id naming[] = {FIELD_LOCATION, FIELD_CONTENT_LOCATION};
    invalidate_url(request, &request->url);
    for (size_t i = 0; i < COUNT_OF(naming); i++) {
        char room[TARGET_MAX];
        struct url url;
        if (resolve_reference(&request->url, field_value(&request->answer.head.fields, naming[i]),
                              &BUILDER_ON(room), &url))
            invalidate_url(request, &url);
    }
    request->proxy->stats->cache_invalidated += request->receipt.removed;
    return go(request, REQUEST_AWAIT_ERASURE);
}

enum step on_purge(struct request *request) {
    struct proxy *proxy = request->proxy;
    const struct settings *settings = proxy->settings;
    uint64_t realm = request->listener.realm;
    if (!prefix_list_contains(&settings->access.purge, &request->client->conn->remote.address))
        return refuse(request, 403, "your address is not in access.purge");
    if (!can_erase(proxy->view))
        return refuse(request, 503, "too many purges are waiting for the disks");
    if (!url_is_prefix(&request->url)) {
        struct text stored =
            proxy_stored_url(proxy, &request->url, &request->ruling, &request->key);
        request->receipt = erase_url(proxy->view, &request->key, stored, realm);
    } else if (store_sweep(proxy->view, &request->sweep, &settings->rules, &request->url, realm)) {
        request->receipt = erase_prefix(proxy->view, &request->url, realm, request->sweep.removed);
    } else {
        request->since = proxy->loop->now;
        return poll_later(request);
    }
    return go(request, REQUEST_AWAIT_ERASURE);
}

/* The origin has acted on an unsafe request, so its answer goes out in any case. */
enum step on_await_erasure(struct request *request) {
    struct proxy *proxy = request->proxy;
    bool is_purge = request->asked.head.method == METHOD_PURGE,
         done = erasure_is_done(&request->receipt);
    if (!done && !has_waited(request, is_purge ? proxy->settings->timeouts.stall
                                               : proxy->settings->timeouts.disk))
        return poll_later(request);
    proxy->stats->disk_timeouts += !done;
    if (!is_purge)
        return go(request, REQUEST_AWAIT_BODY);
    if (!done)
        return refuse(request, 503, ERASURE_UNCONFIRMED);
    proxy->stats->cache_purged += request->receipt.removed;
    char room[48];
    put_format(&BUILDER_ON(room), "%" PRIu64 " purged", request->receipt.removed);
    return refuse(request, request->receipt.removed > 0 ? 200 : 404, room);
}
