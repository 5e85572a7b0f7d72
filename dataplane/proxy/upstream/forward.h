/* Asking the next hop: from the decision to do so to the head of its answer. */
#pragma once

#include "dataplane/proxy/steps.h"

step_fn on_await_head;

/* `reason` is Cache-Status's, and must outlive the request. */
enum step forward(struct request *request, const char *reason);

/* Forgets what is stored, and sends the request as the client wrote it. */
enum step ask_again_plainly(struct request *request);

/* Its head for the next hop, but for what only peers are told and the blank line. */
void put_request(struct builder *out, const struct request *request);

/* Writes the request's head to its open upstream. */
enum step send_request(struct request *request);

/* Passes on what there is of the request's body. PUMP_DONE once it all has been. */
enum pump upload(struct request *request);

/* A 502 for a fault in the origin's response. */
enum step refuse_answer(struct request *request, const char *fault);

/* RFC 9110, 7.6.2. */
static inline bool hops_left(const struct head *head, uint64_t *hops) {
    return (head->method == METHOD_OPTIONS || head->method == METHOD_TRACE) &&
           text_to_number(field_value(&head->fields, FIELD_MAX_FORWARDS), hops);
}

static inline bool may_send_twice(const struct request *request) {
    return request->asked.head.method <= METHOD_DELETE && !request->has_body;
}
