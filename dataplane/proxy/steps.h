/* What the states of a request share: moving on, waiting and ending. Thread: the request's worker.
 * A call that returns a step may have freed the request. */
#pragma once

#include "cache/store/fill.h"
#include "dataplane/proxy/request.h"

enum step { STEP_AGAIN, STEP_STOP };

typedef enum step step_fn(struct request *request);

static inline enum step go(struct request *request, enum request_state state) {
    request->state = state;
    request->since = request->proxy->loop->now;
    return STEP_AGAIN;
}

static inline bool has_waited(const struct request *request, tick_t limit) {
    return request->proxy->loop->now - request->since >= limit;
}

static inline tick_t patience_of(const struct request *request) {
    return upstream_patience(request->proxy, &request->upstream,
                             request->proxy->loop->now - request->since);
}

/* Whether the next move is ours or the origin's, so the client is not to blame for the wait. */
bool client_awaits_us(const struct request *request);

/* Until an event, or until `limit` has passed without progress; 0 leaves that to TCP. */
enum step park(struct request *request, tick_t limit);

/* For what gives no sign when it is ready. Looks less often the longer nothing happens. */
enum step poll_later(struct request *request);

/* Each frees the request. break_off() resets the client's connection. */
enum step complete(struct request *request);
enum step break_off(struct request *request);

/* Answers with an error, or cuts the response if that has begun. For a 502 or 504 it first tries
 * another hop, and then a stale response. */
enum step refuse(struct request *request, uint16_t status, const char *why);

/* Reasons that more than one state gives. */
#define BROKEN_BODY "the origin's body is broken"
#define FORBIDDEN_ORIGIN "the origin's address is not public, nor in access.origins"
#define NOT_A_CLIENT "your address is not in access.clients"
#define OBJECT_CHANGED "the object changed at the origin"
#define OUT_OF_BUFFERS "workers.buffers is used up"

/* The one that it is stored under. Valid until the next call. */
static inline struct text request_url(struct request *request) {
    return proxy_stored_url(request->proxy, &request->url, &request->ruling, NULL);
}

/* On its key, and not yet taken. */
static inline struct claim request_claim(const struct request *request) {
    return claim_on(&request->proxy->view->arena, &request->key, request->listener.realm);
}

/* Its filler goes on without it. */
void leave_filler(struct request *request);

/* Notes what became of the origin's response, for those who wait and for `umbelctl explain`. */
static inline void settle(struct request *request, enum verdict verdict) {
    request->verdict = verdict;
    if (request->claim.slot != NULL)
        claim_settle(&request->claim, verdict, request->proxy->loop->now);
}

/* Finishes the head in `out` and sends it. `details` are Cache-Status parameters besides `fwd`. */
bool send_head(struct request *request, struct builder *out, const char *details);
