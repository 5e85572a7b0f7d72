#include "dataplane/proxy/common/request.h"

#include "cache/arena/snapshot.h"
#include "cache/rules/validation.h"
#include "cache/rules/variant.h"
#include "cache/store/tombstones.h"
#include "dataplane/http/session.h"

#define UNPINNED_AFTER (100 * MILLISECOND)

static bool lies_within(struct text part, struct text whole) {
    return (uintptr_t)part.data - (uintptr_t)whole.data < whole.len;
}

/* The room has been reserved, so what was kept before does not move. */
static struct text keep(struct request *request, struct text text) {
    if (text.len == 0)
        return TEXT("");
    struct text kept = {request->texts.data + request->texts.len, text.len};
    head_buffer_append(&request->texts, &request->proxy->head_buffers, text);
    return kept;
}

static bool copy_texts(struct request *request, const struct http_request *http) {
    struct text lines = http->fields->lines, host = http->url.authority.host;
    bool is_host_field = lies_within(host, lines);
    size_t bytes =
        http->method_name.len + http->url.path.len + lines.len + (is_host_field ? 0 : host.len);
    if (!head_buffer_reserve(&request->texts, &request->proxy->head_buffers, bytes))
        return false;
    request->fields = *http->fields;
    request->fields.lines = keep(request, lines);
    request->http.method_name = keep(request, http->method_name);
    request->http.url.path = keep(request, http->url.path);
    request->http.url.authority.host =
        is_host_field
            ? (struct text){request->fields.lines.data + (host.data - lines.data), host.len}
            : keep(request, host);
    return true;
}

static struct stream_progress progress_of(const struct request *request) {
    struct client_stream *stream = request->stream;
    struct stream_progress progress =
        stream != NULL ? stream->ops->progress(stream) : (struct stream_progress){0};
    progress.moved_at = max_of(progress.moved_at, request->moved_at);
    return progress;
}

bool request_is_left_unread(const struct request *request) {
    struct stream_progress progress = progress_of(request);
    return progress.has_unsent && request->proxy->loop->now - progress.moved_at > STALLED_AFTER;
}

/* Waiting for the head of a response is not stalling. */
static struct idleness idleness(const struct charge *charge, enum resource_id resource) {
    const struct request *request = CONTAINER_OF(charge, struct request, charge);
    tick_t lasted = request->proxy->loop->now - progress_of(request).moved_at;
    bool is_harmless = resource == RESOURCE_pinned_memory && request->can_unpin;
    bool is_stalled =
        request->has_begun && lasted > (is_harmless ? UNPINNED_AFTER : stall_limit(resource));
    return (struct idleness){lasted, is_stalled, is_harmless};
}

static void give_way(struct charge *charge, enum resource_id resource) {
    request_evict(CONTAINER_OF(charge, struct request, charge), resource);
}

void request_evict(struct request *request, enum resource_id resource) {
    request->evicted |= 1U << resource;
    if (request->transaction != NULL)
        task_wake(request->proxy->loop, request->transaction);
    if (request->fetch != NULL)
        task_wake(request->proxy->loop, request->fetch);
}

struct request *request_copy(struct proxy *proxy, const struct http_request *http,
                             const struct listener *listener, struct tenant *client) {
    static const struct charge_ops ops = {idleness, give_way};
    struct request *request = pool_take(&proxy->requests);
    if (request == NULL)
        return NULL;
    memset(request, 0, offsetof(struct request, fields));
    request->proxy = proxy;
    request->settings = snapshot_hold(proxy->store->area, proxy->settings);
    request->users = 1;
    request->listener = listener;
    request->http = *http;
    request->moved_at = proxy->loop->now;
    request->texts.holder = &request->charge;
    charge_open(proxy->ledger, &request->charge, RESOURCE_requests, &ops, (struct payer){{client}},
                1);
    if (!copy_texts(request, http)) {
        request->fields = no_fields;
        request->http.method_name = request->http.url.path = TEXT("");
        request->http.url.authority.host = TEXT("");
        if (http->refusal.status == 0)
            request->http.refusal = (struct refusal){503, TOO_MANY_LARGE_HEADS};
    }
    request->http.fields = &request->fields;
    request->wanted = directives_of(&request->fields);
    return request;
}

static void charge_origin(struct request *request) {
    struct ledger *ledger = request->proxy->ledger;
    struct payer payer = request->charge.payer;
    payer.on[ORIGIN_SIDE] = origin_tenant(&ledger->tenants, request->site, &request->http.url);
    charge_set_payer(ledger, &request->charge, payer);
    tenant_release(&ledger->tenants, payer.on[ORIGIN_SIDE]);
}

void request_enter(struct request *request, const struct site *site) {
    request->site = site;
    request->namespace_id = namespace_of(site);
    charge_origin(request);
    request->ruling = ruling_in(request->settings, site, &request->http.url);
    if (request->ruling->ignores_directives)
        request->wanted = directives_heeded(request->ruling, &request->fields);
}

void request_release(struct request *request) {
    struct proxy *proxy = request->proxy;
    if (--request->users > 0)
        return;
    head_buffer_clear(&request->texts, &proxy->head_buffers);
    workload_release(request->workload);
    surcharge_set(proxy->ledger, &request->pinned, NULL, RESOURCE_pinned_memory, 0);
    charge_close(proxy->ledger, &request->charge);
    snapshot_release(proxy->store->area, request->settings);
    pool_give(&proxy->requests, request);
}

struct claim request_claim(const struct request *request, struct text variant) {
    const struct arena *arena = &request->proxy->store->arena;
    /* A member never waits for a fetch that goes to a member, which might be waiting for it. */
    uint64_t salt = request->namespace_id + request->is_owned_elsewhere;
    if (variant.len > 0) {
        char room[VARIANT_MAX];
        struct builder own = BUILDER_ON(room);
        put_variant_like(&own, variant, &request->fields);
        salt ^= mix_text(&arena->header->seed, built(&own));
    }
    return claim_on(arena, &request->key, salt);
}

bool may_share_response(const struct request *request) {
    return !says(&request->wanted, CC_NO_STORE) &&
           !(request->fields.present & (ORIGIN_ONLY_FIELDS | FIELD_BIT(AUTHORIZATION)));
}

static void set_window(struct directives *given, enum directive directive, tick_t window) {
    if (window == 0)
        return;
    given->present |= 1U << directive;
    given->seconds[directive] = (uint32_t)(window / SECOND);
}

bool request_takes_stale(const struct request *request, const struct object *object,
                         enum excuse excuse) {
    struct fields stored;
    fields_of_head(&stored, object_head(object));
    struct freshness freshness = object->freshness;
    if (freshness.flags & SOFT_PURGED) /* it went stale then */
        freshness.lifetime = (uint32_t)min_of(
            freshness.lifetime,
            seconds_between(freshness.born, soft_purged_at(&request->proxy->store->arena, object)));
    struct staleness staleness = {
        .freshness = &freshness,
        .given = response_directives(&stored, request->site != NULL),
        .wanted = request->wanted,
        .unreachable_max = (uint32_t)(request->settings->cache.max_stale / SECOND),
    };
    set_window(&staleness.given, CC_STALE_WHILE_REVALIDATE,
               request->ruling->stale_while_revalidate);
    set_window(&staleness.given, CC_STALE_IF_ERROR, request->ruling->stale_if_error);
    return may_serve_stale(&staleness, excuse, request->proxy->loop->wall);
}
