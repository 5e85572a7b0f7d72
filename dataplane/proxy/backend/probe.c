#include "dataplane/proxy/backend/probe.h"

#include "dataplane/proxy/backend/upstream.h"

#define SCAN_EVERY (2 * MILLISECOND)
#define SITES_PER_SCAN 64
#define TRIAL_PATIENCE (2 * SECOND)

/* It asks each address in turn. It keeps all that it needs, as the settings may change meanwhile.
 */
struct probe {
    struct timed_task timed;
    struct probes *all;
    uint64_t key, origin_key;
    uint64_t fails; /* the checks in a row that make a server sick; 0 for a trial */
    tick_t patience, deadline;
    struct head_buffer texts;
    struct authority server;
    struct text secure_site; /* its name, if the server is spoken to over TLS */
    struct url url;
    struct text fields;
    struct name_query name;
    uint32_t at; /* among the addresses */
    bool has_passed;
    struct server_failure failure; /* the latest */
    struct upstream upstream;
};

void probes_init(struct probes *probes, struct backends *backends) {
    probes->backends = backends;
    pool_init(&probes->pool, sizeof(struct probe), PROBES_MAX);
}

void probes_destroy(struct probes *probes) {
    pool_destroy(&probes->pool);
}

static void record(const struct probe *probe, uint64_t key, bool has_passed) {
    const struct proxy *proxy = probe->all->backends->proxy;
    struct health *health = has_passed ? health_find(&proxy->store->arena, key)
                                       : health_entry(&proxy->store->arena, key);
    tick_t now = proxy->loop->now;
    if (health == NULL)
        return;
    if (!has_passed) {
        health->fault = (uint8_t)probe->failure.fault;
        health->status = probe->failure.status;
    }
    if (probe->fails != 0) {
        bool was_failing = health->fails_checks;
        health->failed_checks =
            has_passed ? 0 : (uint8_t)min_of(health->failed_checks + 1, UINT8_MAX);
        health->fails_checks = health->failed_checks >= probe->fails;
        health->returned_at = was_failing && has_passed ? now : health->returned_at;
    }
    if (has_passed && health->is_ejected && (probe->fails == 0 || now >= health->trial_at))
        health_restore(health, now);
}

static void finish(struct probe *probe) {
    record(probe, probe->key, probe->has_passed);
    resolver_cancel(&probe->name);
    upstream_destroy(&probe->upstream);
    head_buffer_clear(&probe->texts, &probe->all->backends->proxy->head_buffers);
    timed_task_cancel(&probe->timed);
    pool_give(&probe->all->pool, probe);
}

static bool send_probe(struct probe *probe) {
    struct proxy *proxy = probe->all->backends->proxy;
    struct endpoint to = {probe->name.addresses.each[probe->at], probe->server.port};
    bool is_check = probe->fails != 0;
    probe->deadline = proxy->loop->now + probe->patience;
    proxy->stats->origin_checks++;
    struct security security = {0};
    if (probe->secure_site.len > 0)
        security = (struct security){site_named(&proxy->settings->sites, probe->secure_site),
                                     authority_bare_host(&probe->server), false, false};
    if (transports_have_address(proxy->transports, &to.address) ||
        (probe->secure_site.len > 0 && security.site == NULL) ||
        !upstream_open(&probe->upstream, &to, security, 0, &probe->timed.task))
        return false;
    upstream_keep_private(&probe->upstream);
    return upstream_send(&probe->upstream, &(struct outgoing_request){
                                               .method = is_check ? METHOD_GET : METHOD_HEAD,
                                               .method_name = is_check ? TEXT("GET") : TEXT("HEAD"),
                                               .url = &probe->url,
                                               .fields = probe->fields});
}

/* False while it waits. Any answer but a gateway's error will do for a trial, whose path may be
 * one that needs credentials. */
static bool ask_address(struct probe *probe, struct server_failure *failure) {
    struct upstream *upstream = &probe->upstream;
    enum reception reception = RECEIVED_END;
    if (upstream_is_attached(upstream) || send_probe(probe))
        while ((reception = upstream_receive(upstream)) == RECEIVED_INTERIM)
            continue;
    if (reception == RECEIVED_NOTHING && probe->timed.loop->now < probe->deadline)
        return false;
    uint16_t status = upstream_response(upstream)->status;
    if (reception == RECEIVED_FINAL)
        *failure = (struct server_failure){
            (probe->fails != 0 ? status < 400 : !is_gateway_error(status)) ? FAULT_NONE
                                                                           : FAULT_STATUS,
            status};
    else if (upstream_is_attached(upstream) &&
             transport_error(upstream_transport(upstream)) >= TRANSPORT_HANDSHAKE_FAILED)
        failure->fault = FAULT_INSECURE;
    else if (reception == RECEIVED_MALFORMED)
        failure->fault = FAULT_BROKE_OFF;
    else
        failure->fault =
            reception == RECEIVED_NOTHING && transport_is_open(upstream_transport(upstream))
                ? FAULT_SILENT
                : FAULT_UNREACHABLE;
    upstream_release(upstream);
    return true;
}

static void run(struct task *task) {
    struct probe *probe = CONTAINER_OF(task, struct probe, timed.task);
    const struct address_list *addresses = &probe->name.addresses;
    struct loop *loop = probe->timed.loop;
    if (!resolver_find(&probe->all->backends->resolver, &probe->name,
                       authority_bare_host(&probe->server), NULL, task) &&
        loop->now < probe->deadline) {
        timer_set(loop, &probe->timed.timer, probe->deadline);
        return;
    }
    for (; probe->at < addresses->count; probe->at++) {
        struct server_failure failure = {0};
        if (!ask_address(probe, &failure)) {
            timer_set(loop, &probe->timed.timer, probe->deadline);
            return;
        }
        probe->has_passed |= failure.fault == FAULT_NONE;
        probe->failure = failure.fault != FAULT_NONE ? failure : probe->failure;
        if (addresses->count > 1)
            record(probe, address_key(probe->origin_key, &addresses->each[probe->at]),
                   failure.fault == FAULT_NONE);
    }
    finish(probe);
}

static struct text keep(struct probe *probe, struct text text) {
    struct text kept = {probe->texts.data + probe->texts.len, text.len};
    head_buffer_append(&probe->texts, &probe->all->backends->proxy->head_buffers, text);
    return kept;
}

/* NULL if there is no room. `site` may be NULL. */
static struct probe *start(struct probes *probes, const struct trial *target, const struct url *url,
                           const struct site *site, const struct ruling *ruling, tick_t patience) {
    struct edits edits = site != NULL ? request_edits(site, ruling) : (struct edits){0};
    struct text secure_site = target->is_secure && site != NULL ? site_name(site) : TEXT("");
    struct proxy *proxy = probes->backends->proxy;
    struct builder fields = BUILDER_ON(proxy->edit_room);
    struct head_buffer texts = {0};
    if (!edits_drop(edits, TEXT("User-Agent")))
        put_field(&fields, TEXT("User-Agent"), TEXT("umbel-health"));
    put_field(&fields, TEXT("Connection"), TEXT("close"));
    put_field(&fields, TEXT("CDN-Loop"), text_of(proxy->settings->name));
    if (edits.of_site != NULL)
        put_new_fields(&fields, edits);
    size_t bytes = target->authority.host.len + url->authority.host.len + url->path.len +
                   fields.len + secure_site.len;
    if (pool_available(&probes->pool) == 0 || transports_short_of_buffers(proxy->transports) ||
        !head_buffer_reserve(&texts, &proxy->head_buffers, bytes))
        return NULL;
    struct probe *probe = pool_take(&probes->pool);
    memset(probe, 0, offsetof(struct probe, upstream));
    timed_task_init(&probe->timed, proxy->loop, run);
    probe->all = probes;
    probe->key = target->key;
    probe->origin_key = target->origin_key;
    probe->patience = patience;
    probe->deadline = proxy->loop->now + patience;
    probe->failure.fault = FAULT_UNRESOLVED;
    probe->texts = texts;
    probe->server = (struct authority){keep(probe, target->authority.host), target->authority.port};
    probe->secure_site = keep(probe, secure_site);
    probe->url = *url;
    probe->url.authority.host = keep(probe, url->authority.host);
    probe->url.path = keep(probe, url->path);
    probe->fields = keep(probe, built(&fields));
    if (target->address != NULL)
        probe->name = (struct name_query){.answered = true, .addresses = {1, {*target->address}}};
    upstream_init(&probe->upstream, probes->backends, NULL);
    task_wake(proxy->loop, &probe->timed.task);
    return probe;
}

void probes_try(struct probes *probes, const struct trial *trial, const struct request *request) {
    const struct proxy *proxy = probes->backends->proxy;
    struct health *health = health_find(&proxy->store->arena, trial->key);
    if (request->site != NULL && request->site->health.path.count == 0)
        health_forget_checks(health);
    if (health == NULL || !health->is_ejected || health->fails_checks ||
        proxy->loop->now < health->trial_at || request->http.method > METHOD_HEAD)
        return;
    char room[URL_AT_ORIGIN_MAX];
    struct url url = url_at_origin(request->ruling, &request->http.url, &BUILDER_ON(room));
    url.path = without_query(url.path);
    health_postpone_trial(health, proxy->loop->now);
    start(probes, trial, &url, request->site, request->ruling,
          max_of(TRIAL_PATIENCE,
                 3 * (tick_t)load_of(&probes->backends->loads, trial->key)->usual_wait));
}

/* With the Host that the origin is sent for clients, as far as that is known. */
static struct url url_of_check(const struct site *site, const struct site_origin *origin) {
    struct url url = origin_url(origin);
    url.path = relative_text(&site->health.path);
    RELATIVE_EACH(host, &site->hosts, const struct host_pattern)
        if (host->text[0] != '*') {
            url.authority = (struct authority){pattern_text(host), usual_port(url.scheme)};
            break;
        }
    url.authority = authority_at_origin(&site->ruling, &url);
    return url;
}

/* False if there was no room for one that is due. */
static bool check_site(struct probes *probes, const struct site *site) {
    const struct proxy *proxy = probes->backends->proxy;
    tick_t now = proxy->loop->now;
    RELATIVE_EACH(origin, &site->origins, const struct site_origin) {
        struct health *health = health_entry(&proxy->store->arena, origin->id);
        if (now < health->check_at && health->check_at <= now + site->health.every)
            continue;
        struct trial target = trial_of(origin);
        struct url url = url_of_check(site, origin);
        struct probe *probe =
            start(probes, &target, &url, site, &site->ruling, site->health.timeout);
        if (probe == NULL)
            return false;
        probe->fails = site->health.fails;
        health->check_at = now + site->health.every;
    }
    return true;
}

void probes_scan(struct probes *probes) {
    const struct proxy *proxy = probes->backends->proxy;
    const struct sites *sites = &proxy->settings->sites;
    uint32_t workers = proxy->store->arena.worker_count;
    probes->scan_at = proxy->loop->now + SCAN_EVERY;
    if (probes->next_site >= site_count(sites))
        probes->next_site = 0;
    probes->next_site = max_of(probes->next_site, proxy->store->thread_number);
    for (unsigned looks = 0; looks < SITES_PER_SCAN && probes->next_site < site_count(sites);
         looks++, probes->next_site += workers) {
        const struct site *site = site_at(sites, probes->next_site);
        if (site->health.path.count > 0 && !check_site(probes, site))
            return;
    }
}
