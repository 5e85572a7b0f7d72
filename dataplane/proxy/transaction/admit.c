#include "dataplane/proxy/transaction/admit.h"

#include "dataplane/proxy/transaction/acme.h"
#include "dataplane/proxy/transaction/forward.h"
#include "dataplane/proxy/transaction/from_peer.h"
#include "dataplane/proxy/transaction/limiting.h"
#include "dataplane/proxy/transaction/news.h"
#include "dataplane/proxy/transaction/respond.h"
#include "dataplane/transport/secure.h"

static bool has_passed_through(const struct fields *fields, const char *name) {
    ELEMENT_EACH(hop, fields, FIELD_VIA) {
        struct text rest = hop.value;
        text_cut(&rest, ' '); /* the protocol */
        rest = text_trim(rest);
        if (text_equal_nocase(text_cut(&rest, ' '), text_of(name)))
            return true;
    }
    return false;
}

/* RFC 8586. Some networks drop Via. */
static bool is_in_cdn_loop(const struct fields *fields, const char *name) {
    ELEMENT_EACH(hop, fields, FIELD_CDN_LOOP)
        if (text_equal_nocase(text_trim(text_cut(&hop.value, ';')), text_of(name)))
            return true;
    return false;
}

/* A request for only what is stored goes no further, so it cannot loop. */
static bool is_in_loop(const struct settings *settings, const struct fields *fields) {
    if (likely(!(fields->present & (FIELD_BIT(VIA) | FIELD_BIT(CDN_LOOP)))) ||
        !(has_passed_through(fields, settings->name) || is_in_cdn_loop(fields, settings->name)))
        return false;
    struct directives wanted = directives_of(fields);
    return !says(&wanted, CC_ONLY_IF_CACHED);
}

static bool is_steered(const struct settings *settings, const struct url *url) {
    return host_table_has(&settings->access.names.table, url->authority.host);
}

static struct refusal check_tunnel(const struct settings *settings, const struct listener *listener,
                                   const struct url *url) {
    if (listener->mode == MODE_SNI)
        return (struct refusal){is_steered(settings, url) ? 0 : 403,
                                "the name is not in access.names"};
    if (listener->mode != MODE_FORWARD)
        return (struct refusal){501, "only a forward proxy takes CONNECT"};
    for (uint32_t i = 0; i < settings->access.connect_ports.count; i++)
        if (settings->access.connect_ports.each[i] == url->authority.port)
            return (struct refusal){0};
    return (struct refusal){403, "the port is not in access.connect_ports"};
}

struct refusal check_request(const struct settings *settings, const struct listener *listener,
                             const struct http_request *http) {
    if (is_in_loop(settings, http->fields))
        return (struct refusal){508, "forwarding loop: Via or CDN-Loop already names this cache"};
    if (unlikely(http->method == METHOD_CONNECT))
        return check_tunnel(settings, listener, &http->url);
    if (listener->mode == MODE_FORWARD && !http->is_absolute)
        return (struct refusal){400, "this port is a forward proxy, and needs an absolute URL"};
    if (unlikely(http->url.authority.host.len == 0))
        return (struct refusal){400, "this port needs Host, to know the origin"};
    if (listener->mode == MODE_HOST &&
        !(is_steered(settings, &http->url) && http->url.authority.port == listener->port))
        return (struct refusal){403,
                                "the name is not in access.names, or the port is not this one"};
    return (struct refusal){0};
}

struct refusal check_ruled_request(const struct request *request) {
    const struct ruling *ruling = request->ruling;
    if (ruling->origin_path.count > 0 && path_may_climb(request->http.url.path))
        return (struct refusal){400, "the path has a .. in it"};
    if (request->site != NULL && ruling->action != ACTION_DENY &&
        reading_of_path(request->site, request->http.url.path) == PATH_CONFLICTING)
        return (struct refusal){400, "the path's escapes, dots or slashes leave its rule in doubt"};
    if (!ruling->keys_fields)
        return (struct refusal){0};
    struct builder input = BUILDER_ON(request->proxy->url_room);
    put_key_input(&input, &request->http.url, ruling, &request->fields);
    return (struct refusal){input.overflowed ? 431 : 0,
                            "the URL, and the fields and cookies of its key, are over 16 KiB"};
}

/* An HTTP/1.0 request need not name one. */
static void supply_host(struct request *request) {
    struct text host = text_of(request->listener->origin);
    if (request->listener->mode == MODE_INTERCEPT)
        host = text_of((request->destination_name = endpoint_name(&request->destination)).string);
    if (host.len > 0)
        authority_parse(host, &request->http.url.authority);
}

/* A peer names the namespace, whichever listener it has come to. */
static void enter_site(struct transaction *transaction) {
    struct request *request = transaction->request;
    struct text host = request->http.url.authority.host;
    uint64_t named = request->namespace_id;
    if (!transaction->response.echoes_namespace) {
        request_enter(request, site_for(request->settings, request->listener, host));
        return;
    }
    request_enter(request, site_with(request->settings, named, host));
    request->namespace_id = named;
}

static struct refusal check_site(const struct transaction *transaction) {
    const struct request *request = transaction->request;
    const struct site *site = request->site;
    /* What a site that has been removed left behind may have been confidential too. */
    if ((is_confidential(site, request->http.url.scheme) ||
         (site == NULL && request->namespace_id != 0)) &&
        must_withhold(transaction))
        return (struct refusal){504, NOT_SHARED};
    if (transaction->rights.is_proved && request->http.url.scheme == SCHEME_HTTPS &&
        !transaction->response.echoes_namespace)
        return (struct refusal){421, NOT_COVERED};
    if (request->listener->mode != MODE_SITES || transaction->response.echoes_namespace)
        return (struct refusal){0};
    if (site == NULL)
        return (struct refusal){421, NO_SUCH_SITE};
    if (request->http.method == METHOD_PURGE && site->purge.count > 0)
        return (struct refusal){0}; /* a partner's own machines need not be its clients */
    if (site->clients.count > 0)
        return (struct refusal){networks_contain(&site->clients, &request->client) ? 0 : 403,
                                "your address is not among this site's clients"};
    bool is_allowed = transaction->rights.is_client ||
                      (transaction->rights.is_peer && is_only_if_cached(request));
    return (struct refusal){is_allowed ? 0 : 403, NOT_A_CLIENT};
}

static struct refusal check_room(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct supply supply = ledger_supply(proxy->ledger, RESOURCE_requests);
    supply.left++; /* its own */
    if (!fairness_admits(proxy->ledger, RESOURCE_requests, request->charge.payer, supply))
        return (struct refusal){503, "too many requests are in progress"};
    return (struct refusal){head_buffer_readmit(&request->texts, &proxy->head_buffers) ? 0 : 503,
                            TOO_MANY_LARGE_HEADS};
}

static enum step admit_by_ruling(struct transaction *transaction) {
    const struct request *request = transaction->request;
    const struct ruling *ruling = request->ruling;
    enum method method = request->http.method;
    bool is_partners_purge =
        method == METHOD_PURGE && request->site != NULL && !request->site->is_reverse;
    transaction->response.is_denied = ruling->action == ACTION_DENY && !is_partners_purge;
    if (transaction->response.is_denied)
        return refuse(transaction, 403, "a rule denies this URL");
    transaction->response.is_admitted = method != METHOD_CONNECT;
    if (is_limited_client(transaction) && method != METHOD_PURGE) {
        struct refusal refusal = limit_rate(transaction->all, asker_of(transaction));
        if (refusal.status != 0)
            return refuse(transaction, refusal.status, refusal.why);
    }
    if (method == METHOD_CONNECT)
        return forward(transaction, (struct fetch_spec){.purpose = PURPOSE_TUNNEL}, "method");
    if (method == METHOD_PURGE)
        return go(transaction, TRANSACTION_PURGE);
    if (ruling->action == ACTION_REDIRECT)
        return refuse(transaction, (uint16_t)ruling->redirect.status, "it is elsewhere");
    return go(transaction, TRANSACTION_LOOKUP);
}

enum step admit(struct transaction *transaction) {
    struct request *request = transaction->request;
    const struct http_request *http = &request->http;
    if (!may_ask(&transaction->rights))
        return refuse(transaction, 403, NOT_A_CLIENT);
    if (http->refusal.status != 0)
        return refuse(transaction, http->refusal.status, http->refusal.why);
    if (asks_for_news(&transaction->rights, http))
        return go(transaction, TRANSACTION_NEWS);
    if (asks_for_digest(transaction))
        return deliver_digest(transaction);
    if (transaction->rights.is_peer && !admit_peers_request(transaction))
        return refuse(
            transaction, 403,
            "a peer that is in neither access.clients nor the pool must ask with only-if-cached");
    if (is_from_overlay(transaction))
        return serve_overlay(transaction);
    if (http->url.authority.host.len == 0)
        supply_host(request);
    struct refusal refusal = check_request(request->settings, request->listener, http);
    transaction->log.has_url = refusal.status == 0 || refusal.status == 403;
    if (refusal.status != 0)
        return refuse(transaction, refusal.status, refusal.why);
    enter_site(transaction);
    if (unlikely(is_acme_challenge(request)))
        return answer_acme_challenge(transaction);
    refusal = check_site(transaction);
    if (refusal.status == 0)
        refusal = check_ruled_request(request);
    if (refusal.status == 0)
        refusal = check_room(request);
    return refusal.status != 0 ? refuse(transaction, refusal.status, refusal.why)
                               : admit_by_ruling(transaction);
}
