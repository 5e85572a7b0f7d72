#include "dataplane/proxy/backend/server.h"

#define FIRST_EJECTION SECOND
#define EJECTION_DOUBLINGS 3
/* A server that has been well for this long is ejected as if for the first time. */
#define FORGIVEN_AFTER (60 * SECOND)

static bool has_own_load(const struct server *server) {
    return server->origin_key != 0 && server->origin_key != server->key;
}

void server_enter(struct server_loads *loads, struct server *server) {
    server->is_counted = server->key != 0;
    if (!server->is_counted)
        return;
    load_of(loads, server->key)->requests++;
    load_of(loads, server->origin_key)->requests += has_own_load(server);
}

void server_leave(struct server_loads *loads, struct server *server) {
    if (!server->is_counted)
        return;
    server->is_counted = false;
    load_of(loads, server->key)->requests--;
    load_of(loads, server->origin_key)->requests -= has_own_load(server);
}

void server_note_head(struct server_loads *loads, const struct server *server, tick_t waited,
                      tick_t now) {
    struct server_load *load = load_of(loads, server->key);
    waited = min_of(waited, UINT32_MAX);
    load->usual_wait =
        (uint32_t)(load->usual_wait == 0 ? waited : (7 * (tick_t)load->usual_wait + waited) / 8);
    load->heard_at = now;
}

/* The lower, the less is lost with it. */
static tick_t worth_of(const struct health *health) {
    return max_of(max_of(health->trial_at, health->check_at), health->key != 0);
}

struct health *health_entry(const struct arena *arena, uint64_t key) {
    struct health *found = health_find(arena, key);
    if (found != NULL)
        return found;
    struct health *set = arena->health->sets[(key >> 1) % HEALTH_SETS], *least = set;
    for (struct health *each = set; each < set + HEALTH_WAYS; each++)
        least = worth_of(each) < worth_of(least) ? each : least;
    *least = (struct health){.key = key};
    return least;
}

void health_postpone_trial(struct health *health, tick_t now) {
    health->trial_at = now + (FIRST_EJECTION << health->ejections);
    health->ejections = (uint8_t)min_of(health->ejections + 1, EJECTION_DOUBLINGS);
}

void health_restore(struct health *health, tick_t now) {
    health->is_ejected = false;
    health->failures = 0;
    health->returned_at = now;
}

#define AS_EJECTS(id, words, ejects) ejects,

/* Returns whether that has ejected it. */
static bool note_failure(struct health *health, const struct balancing *balancing,
                         struct server_failure failure, tick_t now) {
    static const bool ejects[] = {SERVER_FAULTS(AS_EJECTS)};
    health->fault = (uint8_t)failure.fault;
    health->status = failure.status;
    health->failures = (uint8_t)min_of(health->failures + 1, UINT8_MAX);
    if (health->is_ejected || (!ejects[failure.fault] && health->failures < balancing->eject_after))
        return false;
    if (now > health->returned_at + FORGIVEN_AFTER)
        health->ejections = 0;
    health_postpone_trial(health, now);
    health->is_ejected = true;
    return true;
}

void server_failed(struct proxy *proxy, struct server *server, const struct balancing *balancing,
                   struct server_failure failure) {
    const struct arena *arena = &proxy->store->arena;
    if (server->key == 0 || server->has_failed)
        return;
    server->has_failed = true;
    proxy->stats->origin_ejections +=
        note_failure(health_entry(arena, server->key), balancing, failure, proxy->loop->now);
    if (has_own_load(server) && server->is_last_resort)
        note_failure(health_entry(arena, server->origin_key), balancing, failure, proxy->loop->now);
}

/* An answer that was already on its way does not end an ejection. */
static void note_success(struct health *health, tick_t now) {
    if (health == NULL || health->failures == 0)
        return;
    if (!health->is_ejected)
        health->failures = 0;
    else if (now >= health->trial_at)
        health_restore(health, now);
}

void server_answered(struct proxy *proxy, const struct server *server) {
    if (server->key != 0)
        note_success(health_find(&proxy->store->arena, server->key), proxy->loop->now);
    if (has_own_load(server))
        note_success(health_find(&proxy->store->arena, server->origin_key), proxy->loop->now);
}
