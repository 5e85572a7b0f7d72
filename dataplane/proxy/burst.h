/* The fast path. Requests are parsed in their packets and gathered; then each stage runs over all
 * of them: hash, prefetch the index, prefetch the objects, look up and answer. A fresh, small,
 * complete hit is answered here with no state of its own. Anything else is probed against the
 * peers' digests, and left unread for request.c. */
#pragma once

#include "cache/store/store.h"
#include "dataplane/http/head.h"
#include "dataplane/keys/hasher.h"
#include "dataplane/proxy/client.h"

struct burst {
    size_t count, key_bytes;
    struct client *clients[BURST];
    struct text key_inputs[BURST]; /* the method byte and the URL */
    struct url_source sources[BURST];
    struct head heads[BURST];
    char key_room[2 * URL_MAX];
};

/* Takes the client's next request. */
void burst_add(struct client *client);

/* Must be called before the turn ends. */
void burst_answer(struct proxy *proxy);
