#include "dataplane/proxy/transaction/admit.h"

#include "dataplane/proxy/transaction/forward.h"
#include "dataplane/proxy/transaction/from_peer.h"
#include "dataplane/proxy/transaction/respond.h"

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

/* A request for only what is stored goes no further, so it cannot loop. */
static bool is_in_loop(const struct settings *settings, const struct fields *fields) {
    if (likely(!fields_have(fields, FIELD_VIA)) || !has_passed_through(fields, settings->name))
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
        return (struct refusal){508, "forwarding loop: Via already names this cache"};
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

/* An HTTP/1.0 request need not name one. */
static void supply_host(struct request *request) {
    struct listener *listener = &request->listener;
    if (listener->mode == MODE_INTERCEPT)
        memcpy(listener->origin, endpoint_name(&request->destination).string,
               sizeof(struct address_name));
    if (listener->origin[0] != '\0')
        authority_parse(text_of(listener->origin), &request->http.url.authority);
}

enum step admit(struct transaction *transaction) {
    struct request *request = transaction->request;
    const struct http_request *http = &request->http;
    if (!transaction->rights.is_client && !transaction->rights.is_peer)
        return refuse(transaction, 403, NOT_A_CLIENT);
    if (http->refusal.status != 0)
        return refuse(transaction, http->refusal.status, http->refusal.why);
    if (asks_for_digest(transaction))
        return deliver_digest(transaction);
    if (transaction->rights.is_peer && !admit_peers_request(transaction))
        return refuse(transaction, 403,
                      "a peer that is not in access.clients must ask with only-if-cached");
    if (is_from_overlay(transaction))
        return serve_overlay(transaction);
    if (http->url.authority.host.len == 0)
        supply_host(request);
    struct refusal refusal = check_request(request->settings, &request->listener, http);
    transaction->log.has_url = refusal.status == 0 || refusal.status == 403;
    if (refusal.status != 0)
        return refuse(transaction, refusal.status, refusal.why);
    request->ruling = ruling_for(&request->settings->rules, &http->url);
    if (request->ruling->action == ACTION_DENY)
        return refuse(transaction, 403, "a rule denies this URL");
    if (http->method == METHOD_CONNECT)
        return forward(transaction, (struct fetch_spec){.purpose = PURPOSE_TUNNEL}, "method");
    transaction->response.is_admitted = true;
    return go(transaction, http->method == METHOD_PURGE ? TRANSACTION_PURGE : TRANSACTION_LOOKUP);
}
