#include "dataplane/proxy/upstream/dial.h"

#include "dataplane/proxy/hop/cut_through.h"
#include "dataplane/proxy/hop/hop.h"
#include "dataplane/proxy/upstream/forward.h"

#define HEAD_START (250 * MILLISECOND)
/* A request that cannot be sent twice takes no connection that the origin may be about to close. */
#define IDLE_MAX_WITHOUT_RETRY (500 * MILLISECOND)
/* An intercepted request has an address already, and needs DNS only to be stored. */
#define VERIFY_WAIT (500 * MILLISECOND)

bool may_contact(const struct request *request, const struct address *address) {
    const struct proxy *proxy = request->proxy;
    return request->listener.mode == MODE_REVERSE ||
           prefix_list_contains(&proxy->settings->access.origins, address) ||
           (address_is_public(address) && !net_has(proxy->tcp->net, address));
}

static enum step screen_addresses(struct request *request) {
    struct address_list *addresses = &request->name.addresses;
    if (addresses->count == 0)
        return refuse(request, 502, "the origin's name could not be resolved");
    uint32_t kept = 0;
    for (uint32_t i = 0; i < addresses->count; i++)
        if (may_contact(request, &addresses->each[i]))
            addresses->each[kept++] = addresses->each[i];
    if (kept == 0)
        return refuse(request, 403, FORBIDDEN_ORIGIN);
    addresses->count = kept;
    bool is_for_parent = request->routing.screening == SCREENING_BEGUN;
    request->routing.screening = SCREENING_DONE;
    return go(request, is_for_parent ? REQUEST_ROUTE : REQUEST_CONNECT);
}

static bool is_among(const struct address_list *addresses, const struct address *address) {
    for (uint32_t i = 0; i < addresses->count; i++)
        if (address_equal(&addresses->each[i], address))
            return true;
    return false;
}

/* The client chose both the address and Host. Unless our own DNS ties them together, what that
 * address says is for this client alone. */
static void verify_destination(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct address_list *addresses = &request->name.addresses;
    bool verified = is_among(addresses, &request->destination.address) &&
                    request->origin_port == request->destination.port;
    *addresses = (struct address_list){1, {request->destination.address}};
    request->name.answered = true;
    request->origin_port = request->destination.port;
    resolver_cancel(&request->name);
    if (verified || request->uncached)
        return;
    proxy->stats->intercept_unverified++;
    request->uncached = true;
    claim_release(&request->claim);
    request->claim.slot = NULL;
    if (!request->responding) {
        reader_close(proxy->view, &request->reader);
        request->purpose = PURPOSE_FETCH;
        request->asks_range = false;
        request->forwarded = "bypass";
    }
}

static tick_t dns_patience(const struct request *request) {
    tick_t limit = request->proxy->settings->timeouts.dns;
    if (request->listener.mode != MODE_INTERCEPT)
        return limit;
    return request->uncached ? 0 : min_of(limit, VERIFY_WAIT);
}

enum step on_resolve(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct authority origin = request->url.authority;
    if (request->listener.mode == MODE_REVERSE)
        authority_parse(text_of(request->listener.origin), &origin);
    request->origin_port = origin.port;

    struct text host = authority_bare_host(&origin);
    if (address_parse(host, &request->name.addresses.each[0])) {
        request->name.addresses.count = 1;
    } else if (!resolver_find(&proxy->resolver, &request->name, host, request_task(request))) {
        tick_t limit = dns_patience(request), waited = proxy->loop->now - request->since;
        if (waited < limit)
            return park(request, min_of(waited + RESOLVER_ASK_AGAIN, limit));
        if (request->listener.mode != MODE_INTERCEPT)
            return refuse(request, 504, "DNS gave no answer within timeouts.dns");
    }
    if (request->listener.mode == MODE_INTERCEPT)
        verify_destination(request);
    return screen_addresses(request);
}

static struct endpoint origin_at(const struct request *request, uint32_t index) {
    return (struct endpoint){request->name.addresses.each[index], request->origin_port};
}

enum step on_connect(struct request *request) {
    struct proxy *proxy = request->proxy;
    tick_t idle_max = may_send_twice(request) ? UINT64_MAX : IDLE_MAX_WITHOUT_RETRY;
    if (request->retried || request->purpose == PURPOSE_TUNNEL)
        idle_max = 0;
    for (uint32_t i = 0; i < request->name.addresses.count; i++) {
        struct endpoint origin = origin_at(request, i);
        if (net_has(proxy->tcp->net, &origin.address) &&
            listener_on(proxy->settings, origin.port) != NULL)
            return refuse(request, 508, "forwarding loop: the origin is this cache");
        request->upstream.conn =
            origins_take(&proxy->origins, &origin, idle_max, request_task(request));
        request->reused = request->upstream.conn != NULL;
        if (request->reused) {
            proxy->stats->origin_reuses += is_direct(request);
            return send_request(request);
        }
    }
    request->next_address = 0;
    return go(request, REQUEST_AWAIT_OPEN);
}

static void note_failure(struct request *request, enum tcp_error error) {
    request->proxy->stats->origin_connect_failures += is_direct(request);
    request->connect_error = error;
}

static void try_next_address(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct tcp_conn **attempt = &request->attempts[request->next_address];
    struct endpoint origin = origin_at(request, request->next_address++);
    enum tcp_error error = TCP_REFUSED;
    if (!net_has(proxy->tcp->net, &origin.address))
        *attempt = tcp_connect(proxy->tcp, &origin, request_task(request), &error);
    if (*attempt == NULL)
        note_failure(request, error);
}

static void end_attempt(struct tcp_conn **attempt) {
    if (*attempt != NULL)
        tcp_abort(*attempt);
    *attempt = NULL;
}

void end_attempts(struct request *request) {
    end_race(request);
    for (uint32_t i = 0; i < request->next_address; i++)
        end_attempt(&request->attempts[i]);
}

/* Makes the first that has opened the upstream, and returns how many others may yet open. */
static uint32_t review_attempts(struct request *request) {
    uint32_t running = 0;
    for (struct tcp_conn **each = request->attempts;
         each < request->attempts + request->next_address; each++) {
        if (*each != NULL && (*each)->error != TCP_OK) {
            note_failure(request, (*each)->error);
            end_attempt(each);
        } else if (*each != NULL && (*each)->state == TCP_OPEN && request->upstream.conn == NULL) {
            request->upstream.conn = *each;
            *each = NULL;
        }
        running += *each != NULL;
    }
    return running;
}

static enum step give_up(struct request *request) {
    if (request->connect_error == TCP_NO_ROOM)
        return refuse(request, 503, "there is no room for another connection");
    if (request->connect_error == TCP_UNREACHABLE)
        return refuse(request, 502, "there is no route to the origin, or its next hop is silent");
    return refuse(request, 502, "the origin refused the connection");
}

/* Nothing is sent until a connection is open, so that any address can still win. */
enum step on_await_open(struct request *request) {
    struct proxy *proxy = request->proxy;
    uint32_t running = review_attempts(request);
    if (request->upstream.conn != NULL) {
        end_attempts(request);
        return send_request(request);
    }
    bool has_alternative = is_sibling(request->routing.hop) ||
                           (!is_direct(request) && !proxy->settings->origins.never_direct);
    tick_t limit =
        has_alternative ? proxy->settings->timeouts.peer : proxy->settings->timeouts.connect;
    if (has_waited(request, limit)) {
        note_failure(request, TCP_TIMED_OUT);
        return refuse(request, 504, "the origin did not accept within timeouts.connect");
    }
    if (request->next_address == request->name.addresses.count)
        return running > 0 ? park(request, limit) : give_up(request);
    tick_t next_turn = request->next_address * HEAD_START;
    bool latest_runs = running > 0 && request->attempts[request->next_address - 1] != NULL;
    if (latest_runs && !has_waited(request, next_turn))
        return park(request, min_of(next_turn, limit));
    try_next_address(request);
    return STEP_AGAIN;
}
