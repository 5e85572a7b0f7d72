/* What other nodes' control planes ask for: the pool's purges, and revocations. These requests are
 * neither counted nor logged. */
#pragma once

#include "cache/arena/transfers.h"
#include "dataplane/proxy/transaction/state.h"

static inline bool asks_for_news(const struct access_rights *rights,
                                 const struct http_request *http) {
    return unlikely(http->fields->present & FIELD_BIT(CONNECTION)) && http->refusal.status == 0 &&
           !http->is_absolute && text_starts(http->url.path, TEXT(NODE_PATH)) &&
           http->method == METHOD_GET && (rights->is_peer || rights->is_client) &&
           fields_list(http->fields, FIELD_CONNECTION, TEXT("umbel-realm"));
}

transaction_step on_news;
