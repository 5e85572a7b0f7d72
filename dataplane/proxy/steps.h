/* What the states of a request share. */
#pragma once

#include "cache/store/fill.h"
#include "dataplane/proxy/request.h"

enum step { STEP_AGAIN, STEP_STOP };

typedef enum step step_fn(struct request *request);
step_fn on_read_head;                          /* intake.c */
step_fn on_lookup;                             /* decide.c */
step_fn on_await_disk, on_await_restored;      /* from_disk.c */
step_fn on_purge, on_await_erasure;            /* purge.c */
step_fn on_route;                              /* hop.c */
step_fn on_await_icp;                          /* hop_peers.c */
step_fn on_await_mirror;                       /* hop_community.c */
step_fn on_await_overlay;                      /* hop_overlay.c */
step_fn on_resolve, on_connect, on_await_open; /* dial.c */
step_fn on_await_head;                         /* forward.c */
step_fn on_await_body, on_relay;               /* answer.c */
step_fn on_store;                              /* storing.c */
step_fn on_deliver, on_catch_up;               /* deliver.c */
step_fn on_follow;                             /* stale.c */
step_fn on_warm;                               /* warming.c */
step_fn on_relay_part;                         /* slices.c */
step_fn on_read_hello, on_tunnel;              /* tunnel.c */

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

/* Whether the next move is ours or the origin's, so that the client is not to blame for the wait.
 */
bool client_awaits_us(const struct request *request);

/* Until an event, or until `limit` has passed without progress; 0 leaves that to TCP. */
enum step park(struct request *request, tick_t limit);

/* For what gives no sign when it is ready. Looks less often the longer nothing happens. */
enum step poll_later(struct request *request);

/* Each frees the request. refuse() answers with an error, or cuts the response if that has begun.
 */
enum step complete(struct request *request);
enum step refuse(struct request *request, uint16_t status, const char *why);

/* Reasons that more than one state gives. */
#define BROKEN_BODY "the origin's body is broken"
#define FORBIDDEN_ORIGIN "the origin's address is not public, nor in access.origins"
#define NOT_A_CLIENT "your address is not in access.clients"
#define OBJECT_CHANGED "the object changed at the origin"
#define OUT_OF_BUFFERS "workers.buffers is used up"

/* Resets the client's connection. */
enum step break_off(struct request *request);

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

/* hop.c */
static inline bool is_direct(const struct request *request) {
    return request->routing.hop == HOP_DIRECT;
}
/* For more of an object, which whoever gave the last part may have too. */
void route_afresh(struct request *request);
/* NULL unless the hop is to a peer that is still in the configuration. */
struct cache_peer *peer_in_use(struct request *request);
/* Whether the request could go elsewhere, if the peer that it has gone to is of no use. */
bool may_fall_through(const struct request *request);
enum step fall_through(struct request *request, bool peer_failed);

/* hop_overlay.c */
void note_origins_distance(const struct request *request);
enum step deliver_from_overlay(struct request *request);
/* Whether the reader has a holder's copy, which is to be served unless the origin contradicts it.
 */
bool is_checking_copy(const struct request *request);
void report_check(struct request *request);

/* cut_through.c. Before each look for the answer; it may change the upstream. Returns how long
 * after the request it wants to be called again. */
tick_t run_race(struct request *request);
void end_race(struct request *request);

/* to_peer.c */
void put_peer_fields(struct builder *out, struct request *request);
/* Whether the peer's final head is to be acted on. If not, `*step` has seen to the request. */
bool accept_peers_answer(struct request *request, enum step *step);
/* Once the answer is found to be good; or if not, in place of relaying it. */
void count_peer_hit(struct request *request);
enum step pass_over_sibling(struct request *request);

/* from_peer.c */
bool asks_for_digest(const struct request *request);
enum step deliver_digest(struct request *request);
bool is_from_courier(const struct request *request);
enum step serve_courier(struct request *request);
bool is_relayed_for_child(const struct request *request);
/* False if the client may not ask this. */
bool admit_peers_request(struct request *request);
void put_fields_for_peer(struct builder *out, struct request *request);

/* decide.c */
/* Whether others could use the answer to it, and it theirs. */
bool is_ordinary(const struct head *head, const struct directives *wanted);
enum step forward(struct request *request, const char *reason);
/* Answers from the open reader, whose object is fit for that. */
enum step deliver_stored(struct request *request, enum cache_result result, const char *details);
/* Forgets what is stored, and sends the request as the client wrote it. */
enum step ask_again_plainly(struct request *request);

/* from_disk.c. Each that returns true has set `*step`, and the request comes back to its state. */
bool recall_object(struct request *request, enum step *step);
/* For one that is being restored, and can be validated only when it is whole. */
bool await_whole_body(struct request *request, const struct object *object, enum step *step);
/* These two are for where the reader is, in a sparse object. */
bool recall_slice(struct request *request, enum step *step);
void read_ahead_from_disk(struct request *request);
void leave_disks(struct request *request);

/* warming.c */
enum step begin_warming(struct request *request);
/* Does nothing to any other request. */
void warming_fail(struct request *request, const char *why);
void warming_end(struct request *request);

/* stale.c. The reader has a stale response. */
bool stale_will_do(const struct request *request, enum excuse excuse);
enum step deliver_stale(struct request *request, const char *details);
void revalidate_in_background(const struct request *request);
/* After a 304, or a 200 to HEAD. */
enum step refresh(struct request *request);

/* Removes the reader's object if the origin's answer, which is not that object, shows it to be out
 * of date. */
bool remove_if_superseded(struct request *request);

/* purge.c: after an unsafe request has succeeded (RFC 9111, 4.4). */
enum step invalidate(struct request *request);

/* storing.c: fills in `spec` but for the head and length, and says whether it may be stored. */
enum verdict describe(struct request *request, const struct fields *fields, uint16_t status,
                      struct builder *variant, struct object_spec *spec);

/* slices.c */
/* Whether the answer has the slices that were asked for, of the object that the reader has. */
bool has_wanted_slices(const struct request *request, struct range *range);
void widen_range(struct request *request);
/* The first byte of the planned parts that the reader's sparse object lacks, or TO_THE_END. */
uint64_t first_absent(const struct request *request);
/* For slices from that byte on. Waits if another is asking for them. */
enum step fetch_slices(struct request *request, uint64_t offset);
enum step on_slices_answer(struct request *request);
/* Which bytes of how many a 200 or 206 has. False if that is not clear. */
bool answer_extent(const struct request *request, struct range *range, uint64_t *length);

/* tunnel.c: once the upstream is open, or has switched protocols. */
enum step begin_tunnel(struct request *request);
void refuse_hello(struct request *request, uint16_t status);

/* answer.c */
enum step begin_relay(struct request *request);

/* dial.c */
bool may_contact(const struct request *request, const struct address *address);
/* Gives up the connections that have not won. */
void end_attempts(struct request *request);

/* forward.c: its head for the next hop, but for what only peers are told and the blank line. */
void put_request(struct builder *out, const struct request *request);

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
