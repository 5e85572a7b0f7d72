/* What the states of a request share. */
#pragma once

#include "dataplane/proxy/request.h"

enum step { STEP_AGAIN, STEP_STOP };

typedef enum step step_fn(struct request *request);
step_fn on_resolve, on_connect, on_await_open; /* dial.c */
step_fn on_await_head;                         /* forward.c */
step_fn on_await_body, on_store, on_relay;     /* answer.c */
step_fn on_deliver, on_catch_up;               /* deliver.c */

static inline enum step go(struct request *request, enum request_state state) {
    request->state = state;
    request->since = request->proxy->loop->now;
    return STEP_AGAIN;
}

static inline bool has_waited(const struct request *request, tick_t limit) {
    return request->proxy->loop->now - request->since >= limit;
}

/* Until an event, or until `limit` has passed without progress; 0 leaves that to TCP. */
enum step park(struct request *request, tick_t limit);

/* For what gives no sign when it is ready. Looks less often the longer nothing happens. */
enum step poll_later(struct request *request);

/* Each frees the request. refuse() answers with an error, or cuts the response if that has begun.
 */
enum step complete(struct request *request);
enum step refuse(struct request *request, uint16_t status, const char *why);

/* Built in the proxy's `url_room`. */
struct text request_url(struct request *request);

/* Finishes the head in `out` and sends it. `details` are Cache-Status parameters besides `fwd`. */
bool send_head(struct request *request, struct builder *out, const char *details);

/* dial.c: gives up the connections that have not won. */
void end_attempts(struct request *request);

/* forward.c: writes the request's head to its open upstream. */
enum step send_request(struct request *request);

/* RFC 9110, 7.6.2. */
static inline bool hops_left(const struct head *head, uint64_t *hops) {
    return (head->method == METHOD_OPTIONS || head->method == METHOD_TRACE) &&
           text_to_number(field_value(&head->fields, FIELD_MAX_FORWARDS), hops);
}

static inline bool may_send_twice(const struct request *request) {
    return request->asked.head.method <= METHOD_DELETE && !request->has_body;
}

/* forward.c: passes on what there is of the request's body. PUMP_DONE once it all has been. */
enum pump upload(struct request *request);

/* forward.c: a 502 for a fault in the origin's response. */
enum step refuse_answer(struct request *request, const char *fault);

/* answer.c: acts on the origin's final head. */
enum step on_answer(struct request *request);

/* deliver.c: answers from the open reader. `out` holds the stored part of the head. */
enum step begin_delivery(struct request *request, struct builder *out, bool has_length,
                         uint32_t age, const char *details);
