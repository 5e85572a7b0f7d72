#include "dataplane/proxy/intake.h"

#include "dataplane/proxy/services/from_peer.h"
#include "dataplane/proxy/upstream/forward.h"

static enum step await_more_head(struct request *request) {
    const struct kept_head *asked = &request->asked;
    tick_t limit = request->proxy->settings->timeouts.request_head;
    bool only_blank_lines = asked->head.fields_at == 0 && asked->head.len == asked->len;
    if (only_blank_lines && (tcp_drained(request->client->conn) || has_waited(request, limit)))
        return complete(request);
    if (tcp_drained(request->client->conn))
        return refuse(request, 400, "the request ended inside its header");
    if (has_waited(request, limit))
        return refuse(request, 408, "the header took longer than timeouts.request_head");
    return park(request, limit);
}

static enum step dispatch(struct request *request) {
    const struct settings *settings = request->proxy->settings;
    const struct head *head = &request->asked.head;
    if (request->listener.mode == MODE_INTERCEPT) /* the host of a request that names none */
        memcpy(request->listener.origin, endpoint_name(&request->destination).string,
               sizeof(struct address_name));
    if (asks_for_digest(request))
        return deliver_digest(request);
    if (request->client->is_peer && !admit_peers_request(request))
        return refuse(request, 403,
                      "a peer that is not in access.clients must ask with only-if-cached");
    if (is_from_courier(request))
        return serve_courier(request);
    struct refusal refusal = admit_request(settings, &request->listener, head, &request->url);
    request->has_url = refusal.status == 0 || refusal.status == 403;
    if (refusal.status != 0)
        return refuse(request, refusal.status, refusal.why);
    request->ruling = *ruling_for(&settings->rules, &request->url);
    if (request->ruling.action == ACTION_DENY)
        return refuse(request, 403, "a rule denies this URL");
    if (head->method == METHOD_CONNECT) {
        request->purpose = PURPOSE_TUNNEL;
        return forward(request, "method");
    }
    request->keep_alive = head->keep_alive;
    return go(request, head->method == METHOD_PURGE ? REQUEST_PURGE : REQUEST_LOOKUP);
}

enum step on_read_head(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct client *client = request->client;
    const struct head *head = &request->asked.head;
    if (client->listener == NULL)
        return complete(request);
    if (!client->permitted && !client->is_peer) { /* before its header can take up a buffer */
        proxy->stats->requests++;
        return refuse(request, 403, NOT_A_CLIENT);
    }
    enum parse result = head_receive(&request->asked, &proxy->head_buffers, client->conn);
    if (result == PARSE_MORE)
        return await_more_head(request);
    proxy->stats->requests++;
    if (result == PARSE_REFUSED)
        return refuse(request, head->refusal.status, head->refusal.why);
    request->has_body = !body_ended(&head->body);
    return dispatch(request);
}
