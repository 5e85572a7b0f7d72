#include "dataplane/proxy/backend/origin.h"

/* An intercepted request has an address already, and needs DNS only to be stored. */
#define VERIFY_WAIT (500 * MILLISECOND)

bool may_contact(const struct request *request, const struct address *address) {
    return request->listener.mode == MODE_REVERSE ||
           prefix_list_contains(&request->settings->access.origins, address) ||
           (address_is_public(address) &&
            !transports_have_address(request->proxy->transports, address));
}

static struct refusal screen_addresses(struct origin *origin, const struct request *request) {
    struct address_list *addresses = &origin->name.addresses;
    if (addresses->count == 0)
        return (struct refusal){502, "the origin's name could not be resolved"};
    uint32_t kept = 0;
    for (uint32_t i = 0; i < addresses->count; i++)
        if (may_contact(request, &addresses->each[i]))
            addresses->each[kept++] = addresses->each[i];
    if (kept == 0)
        return (struct refusal){403, FORBIDDEN_ORIGIN};
    addresses->count = kept;
    origin->is_known = true;
    return (struct refusal){0};
}

static bool is_among(const struct address_list *addresses, const struct address *address) {
    for (uint32_t i = 0; i < addresses->count; i++)
        if (address_equal(&addresses->each[i], address))
            return true;
    return false;
}

static void take_destination(struct origin *origin, const struct endpoint *destination) {
    origin->is_unverified = !is_among(&origin->name.addresses, &destination->address) ||
                            origin->port != destination->port;
    origin->name.addresses = (struct address_list){1, {destination->address}};
    origin->port = destination->port;
    origin_cancel(origin);
}

static tick_t dns_patience(const struct request *request) {
    tick_t limit = request->settings->timeouts.dns;
    if (request->listener.mode != MODE_INTERCEPT)
        return limit;
    return request->bypasses_store ? 0 : min_of(limit, VERIFY_WAIT);
}

struct origin_search origin_find(struct backends *backends, struct origin *origin,
                                 const struct request *request, struct task *task, tick_t began) {
    if (origin->is_known)
        return (struct origin_search){0};
    struct authority named = request->http.url.authority;
    if (request->listener.mode == MODE_REVERSE)
        authority_parse(text_of(request->listener.origin), &named);
    origin->port = named.port;

    struct text host = authority_bare_host(&named);
    if (address_parse(host, &origin->name.addresses.each[0])) {
        origin->name.addresses.count = 1;
    } else if (!resolver_find(&backends->resolver, &origin->name, host, task)) {
        tick_t now = backends->proxy->loop->now, deadline = began + dns_patience(request);
        if (now < deadline)
            return (struct origin_search){.wake_at = min_of(now + RESOLVER_ASK_AGAIN, deadline)};
        if (request->listener.mode != MODE_INTERCEPT)
            return (struct origin_search){
                .failure = {504, "DNS gave no answer within timeouts.dns"}};
    }
    if (request->listener.mode == MODE_INTERCEPT)
        take_destination(origin, &request->destination);
    return (struct origin_search){.failure = screen_addresses(origin, request)};
}
