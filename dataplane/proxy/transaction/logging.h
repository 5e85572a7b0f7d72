/* What a worker tells the access log, and a site's account. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

static inline bool is_logging(const struct proxy *proxy) {
    return proxy->settings->log.access[0] != '\0';
}

/* Keeps what the log needs of a head that has been sent. */
void log_head(struct transaction *transaction, struct text head);

void log_transaction(struct transaction *transaction, bool is_whole);

/* What is sent in answer to a hit that needs no transaction. */
struct quick_hit {
    struct text head;
    struct range body;
    uint16_t status;
    enum cache_result result;
};

void log_quick_hit(struct transactions *all, const struct burst_entry *offer,
                   const struct quick_hit *hit, size_t head_bytes);

static inline enum cache_result not_modified_result(const struct fields *request) {
    return fields_have(request, FIELD_IF_NONE_MATCH) ? RESULT_INM_HIT : RESULT_IMS_HIT;
}
