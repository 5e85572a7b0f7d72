#include "dataplane/proxy/transaction/purge.h"

#include "cache/disk/site_purge.h"
#include "cache/purge/shared.h"
#include "cache/rules/tags.h"
#include "dataplane/proxy/transaction/respond.h"

#include <inttypes.h>

static bool may_purge(const struct request *request) {
    return request->site != NULL && request->site->purge.count > 0
               ? networks_contain(&request->site->purge, &request->client)
               : prefix_list_contains(&request->settings->access.purge, &request->client);
}

static size_t count_tags(const struct fields *fields) {
    struct tag_walk walk;
    size_t count = 0;
    for (tag_walk_start(&walk, fields->lines); tag_walk_next(&walk);)
        count++;
    return count;
}

static bool is_soft(const struct fields *fields) {
    struct text value = field_named(fields->lines, TEXT("Soft-Purge"));
    return text_equal(value, TEXT("1")) || text_equal_nocase(value, TEXT("true"));
}

/* Tags are named as a response would name them, and then the URL only says which site it is. */
static bool purge_in_site(struct transaction *transaction) {
    struct store_handle *store = transaction->proxy->store;
    const struct request *request = transaction->request;
    struct purge_state *purge = &transaction->purge;
    size_t tags = count_tags(&request->fields);
    bool soft = is_soft(&request->fields);
    struct tag_walk walk;
    purge->is_uncounted =
        tags > 0 || soft || url_is_prefix(&request->http.url) || request->ruling->keys_fields;
    if (tags == 0)
        return purge_site_url(store, request->settings, request->site, &request->http.url, soft,
                              &purge->receipt);
    if (!can_purge_site(store, tags))
        return false;
    for (tag_walk_start(&walk, request->fields.lines); tag_walk_next(&walk);)
        purge_by_tombstone(store, tombstone_of_tag(request->namespace_id, walk.tag), soft,
                           &purge->receipt);
    return true;
}

/* A reverse listener's plain purge still says how many objects it has removed. */
static bool leaves_tombstones(const struct request *request) {
    return request->site != NULL && (!request->site->is_reverse || is_soft(&request->fields) ||
                                     count_tags(&request->fields) > 0);
}

static size_t bytes_for_pool(const struct request *request) {
    return count_tags(&request->fields) * (PURGE_LINE_MAX - URL_MAX) + request->fields.lines.len +
           PURGE_LINE_MAX;
}

/* Behind one address, the client cannot choose its member. */
static void spread(struct transaction *transaction) {
    const struct request *request = transaction->request;
    bool is_of_site = leaves_tombstones(request),
         has_tags = is_of_site && count_tags(&request->fields) > 0;
    char room[URL_MAX];
    struct tag_walk walk;
    struct purge_order order = {has_tags     ? PURGE_TAG
                                : is_of_site ? PURGE_SITE_URL
                                             : PURGE_URL,
                                is_of_site && is_soft(&request->fields), request->namespace_id,
                                .subject = purge_subject(&request->http.url, &BUILDER_ON(room))};
    transaction->purge.is_uncounted = true;
    if (!has_tags)
        tell_pool(transaction->proxy->store, request->settings, &order);
    for (tag_walk_start(&walk, request->fields.lines); has_tags && tag_walk_next(&walk);) {
        order.subject = walk.tag;
        tell_pool(transaction->proxy->store, request->settings, &order);
    }
}

enum step on_purge(struct transaction *transaction) {
    struct proxy *proxy = transaction->proxy;
    struct request *request = transaction->request;
    struct purge_state *purge = &transaction->purge;
    const struct url *url = &request->http.url;
    if (!may_purge(request))
        return refuse(transaction, 403,
                      "your address is not in access.purge, or in the site's own list");
    if (!can_purge(proxy->store))
        return refuse(transaction, 503, "too many purges are waiting for the disks");
    if (is_in_pool(request->settings) && !can_tell_pool(proxy->store, bytes_for_pool(request)))
        return refuse(transaction, 503, "too many purges are waiting for the pool");
    if (leaves_tombstones(request)) {
        if (url_is_prefix(url) && has_inner_star(url->path))
            return refuse(transaction, 400, INNER_STAR);
        if (!purge_in_site(transaction))
            return refuse(transaction, 503, TOO_MANY_PURGES);
    } else if (!url_is_prefix(url)) {
        struct text stored = proxy_stored_url(proxy, url, request->ruling, NULL, &request->key);
        purge->receipt = purge_url(proxy->store, &request->key, stored, request->namespace_id);
    } else if (store_sweep(proxy->store, &purge->sweep, &request->settings->rules, url,
                           request->namespace_id, proxy->loop->wall)) {
        purge->receipt =
            purge_prefix(proxy->store, url, request->namespace_id, purge->sweep.removed);
    } else {
        note_progress(transaction);
        return look_later(transaction);
    }
    if (is_in_pool(request->settings))
        spread(transaction);
    return go(transaction, TRANSACTION_AWAIT_DISK_PURGE);
}

enum step on_await_disk_purge(struct transaction *transaction) {
    struct stats *stats = transaction->proxy->stats;
    struct receipt *receipt = &transaction->purge.receipt;
    if (!purge_is_durable(receipt)) {
        if (!has_waited(transaction, transaction->request->settings->timeouts.stall))
            return look_later(transaction);
        stats->disk_timeouts++;
        return refuse(transaction, 503, PURGE_UNCONFIRMED);
    }
    stats->cache_purged += receipt->removed;
    if (receipt->removed == 0 && has_inner_star(transaction->request->http.url.path))
        return refuse(transaction, 400, INNER_STAR);
    if (transaction->purge.is_uncounted)
        return refuse(transaction, 200, "purged");
    char room[48];
    put_format(&BUILDER_ON(room), "%" PRIu64 " purged", receipt->removed);
    return refuse(transaction, receipt->removed > 0 ? 200 : 404, room);
}
