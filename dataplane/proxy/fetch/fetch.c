#include "dataplane/proxy/common/forwarding.h"
#include "dataplane/proxy/fetch/filling.h"
#include "dataplane/proxy/fetch/heads.h"

#define BACKGROUND_LEAST_SHARE 32
#define REVIEW_EVERY (500 * MILLISECOND)

void fetches_init(struct fetches *fetches, struct probes *probes, struct routers *routers) {
    *fetches = (struct fetches){.proxy = probes->backends->proxy,
                                .backends = probes->backends,
                                .probes = probes,
                                .routers = routers};
    uint32_t connections = (uint32_t)fetches->proxy->settings->workers.connections;
    /* Each has a waiter, or a connection, or is in the background. */
    pool_init(&fetches->pool, sizeof(struct fetch),
              requests_max(connections) + connections + BACKGROUND_MAX);
    ledger_set_limit(fetches->proxy->ledger, RESOURCE_background, BACKGROUND_MAX,
                     BACKGROUND_LEAST_SHARE);
}

void fetches_destroy(struct fetches *fetches) {
    pool_destroy(&fetches->pool);
}

static void set_background(struct fetch *fetch, bool is_background) {
    surcharge_set(fetch->proxy->ledger, &fetch->background, &fetch->request->charge,
                  RESOURCE_background, is_background);
}

static bool may_go_unattended(struct request *request) {
    struct ledger *ledger = request->proxy->ledger;
    return fairness_admits(ledger, RESOURCE_background, request->charge.payer,
                           ledger_supply(ledger, RESOURCE_background));
}

static void destroy(struct fetch *fetch) {
    fetch_hang_up(fetch);
    upstream_destroy(&fetch->upstream);
    head_buffer_clear(&fetch->redirect.text, &fetch->proxy->head_buffers);
    head_buffer_clear(&fetch->redirect.tags, &fetch->proxy->head_buffers);
    claim_release(&fetch->claim);
    reader_close(fetch->proxy->store, &fetch->spec.stored);
    set_background(fetch, false);
    if (fetch->request->fetch == &fetch->timed.task)
        fetch->request->fetch = NULL;
    request_release(fetch->request);
    timed_task_cancel(&fetch->timed);
    pool_give(&fetch->all->pool, fetch);
}

/* The waiter reads the body, so all that is left to do is to tell it of each event. */
static enum step on_concluded(struct fetch *fetch) {
    if (fetch->waiter == NULL) {
        destroy(fetch);
        return STEP_STOP;
    }
    fetch_wake_waiter(fetch);
    return fetch_park(fetch, 0);
}

static bool wastes_permit(const struct fetch *fetch) {
    struct gate *gate = upstream_gate(&fetch->upstream);
    if (likely(gate == NULL) || !request_is_left_unread(fetch->request) ||
        !gate_claim_relief(gate, fetch->proxy->loop->now))
        return false;
    fetch->proxy->stats->origin_permits_reclaimed++;
    return true;
}

static bool must_give_way(const struct fetch *fetch) {
    return fetch_has_lost_place(fetch) || wastes_permit(fetch) || is_evicted(fetch->request) ||
           (fetch->background != NULL && is_evicted_from(fetch->request, RESOURCE_background));
}

/* A fill's readers fetch the rest for themselves, if they ever want it. */
static enum step give_way(struct fetch *fetch) {
    if (fetch->state < FETCH_FILL)
        return fetch_fail(fetch, 503, OVER_SHARE);
    if (fetch->state == FETCH_FILL)
        return give_up_filling(fetch);
    if (fetch->state == FETCH_PASS && !is_evicted(fetch->request) && fetch->waiter != NULL)
        request_evict(fetch->request, RESOURCE_buffers);
    return STEP_AGAIN;
}

/* Those who wait for its claim join the channel again when they are woken, and the rest do not. */
static enum step review_waiters(struct fetch *fetch) {
    bool is_pending = fetch->result.outcome == FETCH_PENDING;
    fetch->review_at = is_pending ? fetch->proxy->loop->now + REVIEW_EVERY : 0;
    if (is_pending && !claim_has_waiters(&fetch->claim))
        return fetch_fail(fetch, 503, "nobody waits for it");
    if (is_pending)
        wakeup_post(fetch->claim.shared, claim_channel(&fetch->claim));
    return STEP_AGAIN;
}

static void run(struct task *task) {
    static fetch_step *const steps[FETCH_STATE_COUNT] = {
        [FETCH_ROUTE] = fetch_on_route,
        [FETCH_RESOLVE] = fetch_on_resolve,
        [FETCH_CONNECT] = fetch_on_connect,
        [FETCH_AWAIT_OPEN] = fetch_on_await_open,
        [FETCH_AWAIT_HEAD] = fetch_on_await_head,
        [FETCH_AWAIT_DISK_PURGE] = fetch_on_await_disk_purge,
        [FETCH_AWAIT_BODY] = fetch_on_await_body,
        [FETCH_STORE] = fetch_on_store,
        [FETCH_CATCH_UP] = fetch_on_catch_up,
        [FETCH_FILL] = fetch_on_fill,
        [FETCH_PASS] = on_concluded,
        [FETCH_DONE] = on_concluded,
    };
    struct fetch *fetch = CONTAINER_OF(task, struct fetch, timed.task);
    enum step step = STEP_AGAIN;
    if (unlikely(must_give_way(fetch)))
        step = give_way(fetch);
    else if (unlikely(fetch->review_at != 0) && fetch->proxy->loop->now >= fetch->review_at)
        step = review_waiters(fetch);
    while (step == STEP_AGAIN)
        step = steps[fetch->state](fetch);
}

static void learn_from(struct fetch *fetch, const struct fetch *previous) {
    origin_carry_over(search_of(fetch), &previous->origin, previous->server.has_failed);
    fetch->result.verdict = previous->result.verdict;
    fetch->result.hop = previous->result.hop;
    fetch->result.server = previous->result.server;
}

struct fetch *fetch_start(struct fetches *fetches, const struct fetch_spec *spec,
                          struct claim *claim, struct fetch_waiter *waiter,
                          const struct fetch *previous) {
    struct fetch *fetch = pool_take(&fetches->pool);
    if (fetch == NULL)
        return NULL;
    memset(fetch, 0, offsetof(struct fetch, route));
    timed_task_init(&fetch->timed, fetches->proxy->loop, run);
    fetch->all = fetches;
    fetch->proxy = fetches->proxy;
    fetch->request = request_hold(spec->request);
    fetch->request->fetch = &fetch->timed.task;
    fetch->redirect.tags.holder = &fetch->request->charge;
    fetch->waiter = waiter;
    fetch->spec = *spec;
    fetch->claim = *claim;
    claim->held = 0;
    fetch->result.logged = spec->purpose == PURPOSE_TUNNEL ? RESULT_TUNNEL : RESULT_MISS;
    fetch->has_uploaded = waiter == NULL || waiter->upload == NULL;
    if (previous != NULL)
        learn_from(fetch, previous);
    route_init(fetches->routers, &fetch->route, previous != NULL ? &previous->route : NULL,
               &fetch->spec, &fetch->timed.task);
    upstream_init(&fetch->upstream, fetches->backends, &fetch->request->charge);
    fetch_go(fetch, FETCH_ROUTE);
    fetch_wake(fetch);
    return fetch;
}

void fetch_revalidate(struct fetches *fetches, struct request *request,
                      const struct object *stale) {
    struct proxy *proxy = fetches->proxy;
    struct claim claim = request_claim(request, object_variant(stale));
    struct fetch_spec spec = {
        .request = request, .purpose = PURPOSE_VALIDATE, .is_background = true};
    if (claim_look(&claim, proxy->loop->now) == CLAIM_BUSY ||
        !transports_have_buffers_for(proxy->transports, request->charge.payer) ||
        !may_go_unattended(request) ||
        !claim_take(&claim, proxy->loop->now, request->settings->timeouts.collapse))
        return;
    struct fetch *fetch = reader_open(proxy->store, &spec.stored, stale)
                              ? fetch_start(fetches, &spec, &claim, NULL, NULL)
                              : NULL;
    if (fetch == NULL) {
        reader_close(proxy->store, &spec.stored);
        claim_release(&claim);
        return;
    }
    fetch->fills_unread = true;
    set_background(fetch, true);
}

/* A client may have left because its request is stuck, so one other is let try afresh. After that,
 * starting again each time would only keep the rest waiting. */
static bool is_awaited_by_others(const struct fetch *fetch) {
    return fetch->result.outcome == FETCH_PENDING && fetch->spec.follows_another &&
           claim_has_waiters(&fetch->claim) && may_go_unattended(fetch->request);
}

void fetch_leave(struct fetch *fetch) {
    fetch->waiter = NULL;
    if (fetch->state == FETCH_FILL) {
        reader_close(fetch->proxy->store, &fetch->spec.stored);
        fetch_wake(fetch);
    } else if (is_awaited_by_others(fetch)) {
        set_background(fetch, true);
        fetch->review_at = fetch->proxy->loop->now;
        fetch_wake(fetch);
    } else {
        destroy(fetch);
    }
}

void fetch_wake(struct fetch *fetch) {
    task_wake(fetch->proxy->loop, &fetch->timed.task);
}

const struct fetch_result *fetch_result(const struct fetch *fetch) {
    return &fetch->result;
}

void fetch_give_back(struct fetch *fetch, struct reader *reader, struct claim *claim) {
    *reader = fetch->spec.stored;
    *claim = fetch->claim;
    fetch->spec.stored = (struct reader){0};
    fetch->claim.held = 0;
}

void fetch_put_head(const struct fetch *fetch, const struct object *object, struct builder *out) {
    switch (fetch->result.outcome) {
    case FETCH_STORED:
        put(out, object_head(object));
        if (object->freshness.flags & WITH_COOKIES)
            return;
        break;
    case FETCH_REFRESHED:
        put_refreshed_head(out, fetch, object);
        break;
    case FETCH_PASSED:
        put_passed_head(out, fetch);
        break;
    case FETCH_TUNNEL:
        put_tunnel_head(out, fetch);
        return;
    default:
        put_whole_head(out, fetch);
    }
    if (!fetch->origin.is_stranger) /* whose cookies would be taken for the site's */
        put_cookies(out, response_of(fetch)->fields);
}

bool fetch_is_filling(const struct fetch *fetch) {
    return fetch->state == FETCH_FILL;
}

uint64_t fetch_length(const struct fetch *fetch) {
    return fetch->filling.fill.length != LENGTH_UNKNOWN ? fetch->filling.fill.length : 0;
}

bool fetch_must_verify(const struct fetch *fetch) {
    return fetch->route.must_verify;
}

void fetch_note_served(struct fetch *fetch) {
    if (unlikely(fetch->route.must_verify))
        route_note_verified(fetch->all->routers, &fetch->route, fetch->result.status,
                            fetch->result.verdict);
}

bool fetch_is_passing(const struct fetch *fetch) {
    return fetch->state == FETCH_PASS;
}

struct stream *fetch_stream(struct fetch *fetch) {
    return upstream_bodies(&fetch->upstream);
}

uint64_t fetch_position(const struct fetch *fetch) {
    return fetch->position;
}

void fetch_stop_passing(struct fetch *fetch, bool is_broken) {
    if (is_broken)
        note_cut_off(fetch);
    fetch_release(fetch);
    fetch_go(fetch, FETCH_DONE);
}
