#include "dataplane/proxy/fetch/rival.h"

#include "dataplane/proxy/fetch/outgoing.h"

bool rival_send(struct fetch *fetch, const struct endpoint *to, struct security security,
                struct text fields) {
    fetch->has_rival = true;
    upstream_init(&fetch->rival, fetch->all->backends, &fetch->request->charge);
    if (is_direct(&fetch->route))
        fetch->rival.limit = origin_limit(search_of(fetch));
    if (transports_have_address(fetch->proxy->transports, &to->address) ||
        !upstream_open(&fetch->rival, to, security, UINT64_MAX, &fetch->timed.task) ||
        !send_outgoing(&fetch->rival, fetch, fields))
        rival_end(fetch);
    return fetch->has_rival;
}

void rival_take(struct fetch *fetch) {
    upstream_replace(&fetch->upstream, &fetch->rival);
    fetch->has_rival = false;
    fetch->result.server = transport_remote(upstream_transport(&fetch->upstream))->address;
}

void rival_end(struct fetch *fetch) {
    if (fetch->has_rival)
        upstream_destroy(&fetch->rival);
    fetch->has_rival = false;
}
