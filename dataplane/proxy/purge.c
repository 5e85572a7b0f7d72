/* Requests that remove objects: PURGE, and any unsafe one that succeeds. */
#include "dataplane/proxy/steps.h"

#include <inttypes.h>

static unsigned purge_url(struct request *request, const struct url *url) {
    struct proxy *proxy = request->proxy;
    struct key key;
    struct text stored =
        proxy_stored_url(proxy, url, ruling_for(&proxy->settings->rules, url), &key);
    return store_purge(proxy->view, &key, stored, request->listener.realm);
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

void invalidate(struct request *request) {
    static const enum field_id naming[] = {FIELD_LOCATION, FIELD_CONTENT_LOCATION};
    unsigned count = purge_url(request, &request->url);
    for (size_t i = 0; i < COUNT_OF(naming); i++) {
        char room[TARGET_MAX];
        struct url url;
        if (resolve_reference(&request->url, field_value(&request->answer.head.fields, naming[i]),
                              &BUILDER_ON(room), &url))
            count += purge_url(request, &url);
    }
    request->proxy->stats->cache_invalidated += count;
}

enum step on_purge(struct request *request) {
    struct proxy *proxy = request->proxy;
    const struct settings *settings = proxy->settings;
    struct sweep *sweep = &request->sweep;
    if (!prefix_list_contains(&settings->access.purge, &request->client->conn->remote.address))
        return refuse(request, 403, "your address is not in access.purge");
    if (!url_is_prefix(&request->url)) {
        sweep->removed = purge_url(request, &request->url);
    } else if (!store_sweep(proxy->view, sweep, &settings->rules, &request->url,
                            request->listener.realm)) {
        request->since = proxy->loop->now;
        return poll_later(request);
    }
    proxy->stats->cache_purged += sweep->removed;
    char room[48];
    put_format(&BUILDER_ON(room), "%" PRIu64 " purged", sweep->removed);
    return refuse(request, sweep->removed > 0 ? 200 : 404, room);
}
