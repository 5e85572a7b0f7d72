/* The fast path. Offers are gathered, and then each stage runs over all of them: find the
 * sites, hash, prefetch the index, prefetch the objects, look up and answer. A fresh, small,
 * complete hit gets a quick reply, and never has state of its own. Anything else is probed against
 * the peers' digests, and becomes a transaction. */
#pragma once

#include "dataplane/proxy/transaction/transactions.h"

void burst_offer(struct http_service *service, struct session *session,
                 const struct http_request *http);

/* Must be called before the turn ends. */
void burst_answer(struct transactions *all);
