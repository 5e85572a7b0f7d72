#include "dataplane/proxy/transaction/purge.h"

#include "dataplane/proxy/transaction/respond.h"

#include <inttypes.h>

enum step on_purge(struct transaction *transaction) {
    struct proxy *proxy = transaction->proxy;
    struct request *request = transaction->request;
    struct purge_state *purge = &transaction->purge;
    const struct url *url = &request->http.url;
    uint64_t namespace_id = request->listener.namespace_id;
    if (!prefix_list_contains(&request->settings->access.purge, &transaction->client))
        return refuse(transaction, 403, "your address is not in access.purge");
    if (!can_purge(proxy->store))
        return refuse(transaction, 503, "too many purges are waiting for the disks");
    if (!url_is_prefix(url)) {
        struct text stored = proxy_stored_url(proxy, url, request->ruling, &request->key);
        purge->receipt = purge_url(proxy->store, &request->key, stored, namespace_id);
    } else if (store_sweep(proxy->store, &purge->sweep, &request->settings->rules, url,
                           namespace_id, proxy->loop->wall)) {
        purge->receipt = purge_prefix(proxy->store, url, namespace_id, purge->sweep.removed);
    } else {
        note_progress(transaction);
        return look_later(transaction);
    }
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
    char room[48];
    put_format(&BUILDER_ON(room), "%" PRIu64 " purged", receipt->removed);
    return refuse(transaction, receipt->removed > 0 ? 200 : 404, room);
}
