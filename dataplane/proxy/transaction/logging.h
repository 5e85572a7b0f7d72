/* What a worker tells the access log, and a site's account. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

static inline bool is_logging(const struct proxy *proxy) {
    return proxy->settings->log.access[0] != '\0';
}

/* Keeps what the log needs of a head that has been sent. */
void log_head(struct transaction *transaction, struct text head);

void log_transaction(struct transaction *transaction, bool is_whole);
void log_plain_hit(struct transactions *all, const struct session *session, const struct site *site,
                   const struct http_request *http, const struct object *object, size_t head_bytes);
