/* What a worker tells the access log. */
#pragma once

#include "dataplane/proxy/request.h"

static inline bool is_logging(const struct proxy *proxy) {
    return proxy->settings->log.access[0] != '\0';
}

void account_open(struct request *request);

/* Call at least once for every 2 GiB that is queued for the client. */
void account_bytes(struct request *request);

/* With the response's head, and perhaps its body. */
void account_head(struct request *request, struct text response);

void log_request(struct request *request, bool whole);
void log_plain_hit(struct client *client, const struct head *head, const struct object *object,
                   size_t head_bytes);
