#include "dataplane/proxy/fetch/failover.h"

#include "dataplane/proxy/fetch/outgoing.h"
#include "dataplane/proxy/fetch/rest.h"
#include "dataplane/proxy/fetch/rival.h"

/* How soon a failover that could not be had is thought of again. */
#define ASK_AGAIN (100 * MILLISECOND)

static bool has_choice(const struct fetch *fetch) {
    return is_direct(&fetch->route) && (fetch->failover.is_seeking || fetch->has_rival ||
                                        origin_has_others(&fetch->origin, fetch->request));
}

static bool is_safe(const struct fetch *fetch) {
    const struct http_request *http = &fetch->request->http;
    return http->method <= METHOD_TRACE && !has_body(http->body);
}

tick_t failover_delay(const struct fetch *fetch, const struct server *server) {
    return max_of(balancing_for(fetch->request)->failover,
                  3 * (tick_t)load_of(&fetch->all->backends->loads, server->key)->usual_wait);
}

static void blame(struct fetch *fetch, struct server *server, struct server_failure failure) {
    if (is_direct(&fetch->route))
        server_failed(fetch->proxy, server, balancing_for(fetch->request), failure);
}

void blame_server(struct fetch *fetch, struct server_failure failure) {
    blame(fetch, &fetch->server, failure);
}

/* A 502, 503 or 504 counts against a server only once another has done better with the same
 * request. Or else a client could have them all ejected, by a URL that fails everywhere. */
static void suspect(struct fetch *fetch, const struct server *server, uint16_t status) {
    size_t at = 0;
    while (at + 1 < COUNT_OF(fetch->suspects) && fetch->suspects[at].status != 0)
        at++;
    fetch->suspects[at] = (struct suspect){*server, status};
}

static void blame_suspects(struct fetch *fetch) {
    for (size_t i = 0; i < COUNT_OF(fetch->suspects) && fetch->suspects[i].status != 0; i++)
        blame(fetch, &fetch->suspects[i].server,
              (struct server_failure){FAULT_STATUS, fetch->suspects[i].status});
}

/* To go from a sick server to one that is well adds no load, so only other moves are paid for. */
static bool move_on(struct fetch *fetch, enum server_rank worst) {
    struct origin_search search = search_of(fetch);
    enum server_rank rank = origin_next_rank(search);
    if (rank > worst)
        return false;
    bool is_free = rank < RANK_SICK && server_is_sick(fetch->proxy, &fetch->server);
    if (!is_free && !budget_spend(origin_budget(search), fetch->proxy->loop->now))
        return DROP(fetch->proxy->stats, origin_failovers_denied);
    origin_move_on(search);
    fetch->proxy->stats->origin_failovers++;
    if (fetch->request->site != NULL)
        account_of(fetch->proxy, fetch->request->site)->origin_retries++;
    return true;
}

void failover_end(struct fetch *fetch) {
    rival_end(fetch);
    if (fetch->failover.is_seeking)
        origin_cancel(&fetch->origin);
    server_leave(&fetch->all->backends->loads, &fetch->failover.rival);
    fetch->failover.is_seeking = false;
}

static void switch_to_rival(struct fetch *fetch) {
    server_leave(&fetch->all->backends->loads, &fetch->server);
    fetch->server = fetch->failover.rival;
    fetch->failover.rival.is_counted = false;
    rival_take(fetch);
}

static bool try_another(struct fetch *fetch, enum server_rank worst, enum step *step) {
    if (!has_choice(fetch) || (fetch->state > FETCH_AWAIT_OPEN && !is_safe(fetch)))
        return false;
    if (fetch->has_rival) {
        switch_to_rival(fetch);
        *step = fetch_go(fetch, FETCH_AWAIT_HEAD);
        return true;
    }
    if (!fetch->failover.is_seeking && !move_on(fetch, worst))
        return false;
    fetch_discard(fetch);
    *step = fetch_go(fetch, FETCH_RESOLVE);
    return true;
}

enum step fetch_fail_over(struct fetch *fetch, enum server_fault fault, struct refusal refusal) {
    enum step step;
    if (refusal.status != 502 && refusal.status != 504)
        return fetch_fail(fetch, refusal.status, refusal.why);
    blame_server(fetch, (struct server_failure){.fault = fault});
    if (!try_another(fetch, RANK_SICK, &step))
        return fetch_fail(fetch, refusal.status, refusal.why);
    fetch->result.is_fault_in_response = false;
    return step;
}

bool failover_take_head(struct fetch *fetch, enum step *step) {
    uint16_t status = response_of(fetch)->status;
    if (fetch->server.key == 0)
        return false;
    if (is_gateway_error(status)) {
        suspect(fetch, &fetch->server, status);
        if (!has_choice(fetch) || balancing_for(fetch->request)->retries == 0)
            blame_suspects(fetch); /* there is no other to compare it with */
        return try_another(fetch, RANK_SICK, step);
    }
    blame_suspects(fetch);
    server_note_head(&fetch->all->backends->loads, &fetch->server, fetch_waited(fetch),
                     fetch->proxy->loop->now);
    server_answered(fetch->proxy, &fetch->server);
    failover_end(fetch);
    return false;
}

bool failover_ask_another(struct fetch *fetch, enum step *step) {
    return try_another(fetch, RANK_BACKUP, step);
}

static void drop_rival(struct fetch *fetch, struct server_failure failure) {
    if (failure.fault != FAULT_NONE)
        blame(fetch, &fetch->failover.rival, failure);
    failover_end(fetch);
}

/* Returns when to look again, if its name is not yet resolved. */
static tick_t ask_rival(struct fetch *fetch) {
    struct failover *failover = &fetch->failover;
    struct origin_result found = origin_find(search_of(fetch), &fetch->timed.task, failover->since);
    if (found.wake_at != 0)
        return found.wake_at;
    failover->rival = origin_server(search_of(fetch));
    server_enter(&fetch->all->backends->loads, &failover->rival);
    if (found.failure.status != 0) {
        drop_rival(fetch, (struct server_failure){.fault = FAULT_UNRESOLVED});
        return 0;
    }
    struct builder fields = BUILDER_ON(fetch->proxy->head_room);
    struct endpoint to = origin_endpoint(&fetch->origin);
    (fetch->state >= FETCH_FILL ? put_fields_for_rest : put_outgoing_fields)(&fields, fetch);
    failover->is_seeking = false;
    failover->since = fetch->proxy->loop->now;
    if (rival_send(fetch, &to, origin_security(&fetch->origin, fetch->request), built(&fields)))
        count_request(fetch);
    else
        failover_end(fetch);
    return 0;
}

/* Returns whether it has a head that is no error. It is dropped if it has failed. */
static bool has_rival_answered(struct fetch *fetch) {
    struct upstream *rival = &fetch->rival;
    enum reception reception;
    while ((reception = upstream_receive(rival)) == RECEIVED_INTERIM)
        continue;
    uint16_t status = upstream_response(rival)->status;
    bool was_refused = transport_error(upstream_transport(rival)) >= TRANSPORT_REFUSED;
    if (reception == RECEIVED_FINAL && is_gateway_error(status)) {
        suspect(fetch, &fetch->failover.rival, status);
        failover_end(fetch);
    } else if (reception != RECEIVED_FINAL && reception != RECEIVED_NOTHING) {
        drop_rival(fetch, (struct server_failure){.fault = was_refused ? FAULT_UNREACHABLE
                                                                       : FAULT_BROKE_OFF});
    }
    return fetch->has_rival && reception == RECEIVED_FINAL;
}

static bool has_rival_won(struct fetch *fetch) {
    if (!has_rival_answered(fetch))
        return false;
    enum catching_up progress = fetch->state >= FETCH_FILL ? rival_catch_up(fetch) : CAUGHT_UP;
    if (progress == CANNOT_CATCH_UP)
        drop_rival(fetch, (struct server_failure){0});
    return progress == CAUGHT_UP;
}

/* One that still answers other requests is only slow with this one. */
static tick_t silent_too_long_at(const struct fetch *fetch, const struct server *server,
                                 tick_t since) {
    return max_of(since, load_of(&fetch->all->backends->loads, server->key)->heard_at) +
           failover_delay(fetch, server);
}

/* Keeps one rival going from `start_at` on, for as long as there are servers to try. */
static struct rescue contest(struct fetch *fetch, tick_t start_at, enum server_rank worst) {
    struct failover *failover = &fetch->failover;
    tick_t now = fetch->proxy->loop->now;
    for (;;) {
        tick_t resolved_at = failover->is_seeking ? ask_rival(fetch) : 0;
        if (resolved_at != 0)
            return (struct rescue){.is_running = true, .wake_at = resolved_at};
        if (fetch->has_rival && has_rival_won(fetch)) {
            bool is_in_body = fetch->state >= FETCH_FILL; /* where it may only be pacing itself */
            blame_server(
                fetch, (struct server_failure){.fault = is_in_body ? FAULT_STALLED : FAULT_SILENT});
            switch_to_rival(fetch);
            return (struct rescue){.has_switched = true};
        }
        tick_t next_at = fetch->has_rival
                             ? silent_too_long_at(fetch, &failover->rival, failover->since)
                             : start_at;
        if (now < next_at)
            return (struct rescue){.is_running = fetch->has_rival, .wake_at = next_at};
        if (!move_on(fetch, fetch->has_rival ? RANK_BACKUP : worst))
            return (struct rescue){
                .is_running = fetch->has_rival,
                .wake_at = origin_next_rank(search_of(fetch)) != RANK_NONE ? now + ASK_AGAIN : 0};
        failover_end(fetch);
        *failover =
            (struct failover){.is_seeking = true, .since = now, .body_read = fetch->body_read};
    }
}

tick_t failover_hedge(struct fetch *fetch) {
    if (!has_choice(fetch) || !is_safe(fetch) || fetch->request->http.wants_upgrade)
        return 0;
    if (!upstream_is_silent(&fetch->upstream) || fetch->interim_count > 0) {
        failover_end(fetch);
        return 0;
    }
    struct rescue rescue =
        contest(fetch, silent_too_long_at(fetch, &fetch->server, fetch->since), RANK_BACKUP);
    if (rescue.has_switched)
        fetch->since = fetch->failover.since;
    return rescue.wake_at;
}

struct rescue fetch_rescue(struct fetch *fetch, bool is_broken) {
    if (!has_choice(fetch) || !is_safe(fetch) || !may_ask_for_rest(fetch))
        return (struct rescue){0};
    if (fetch->body_read != fetch->failover.body_read) /* it has gone on after all */
        failover_end(fetch);
    if (is_broken)
        blame_server(fetch, (struct server_failure){.fault = FAULT_BROKE_OFF});
    /* A body of unknown length may be a live stream, whose pauses say nothing. */
    if (!is_broken && response_of(fetch)->body.kind != BODY_SIZED &&
        !server_is_sick(fetch->proxy, &fetch->server))
        return (struct rescue){.wake_at =
                                   fetch->proxy->loop->now + failover_delay(fetch, &fetch->server)};
    struct rescue rescue =
        is_broken ? contest(fetch, 0, RANK_SICK)
                  : contest(fetch, silent_too_long_at(fetch, &fetch->server, fetch->read_at),
                            RANK_BACKUP);
    if (rescue.has_switched) {
        fetch->body_read = fetch->failover.rival_read;
        fetch->read_at = fetch->proxy->loop->now;
        fetch->proxy->stats->origin_resumed++;
    }
    return rescue;
}
