#include "control/cli/purge_reply.h"

#include "control/cli/json_text.h"
#include "control/overlay/invalidation.h"
#include "control/purges/clearing.h"
#include "control/purges/journal.h"

/* Members have it at once, but each dead node near the topic delays the confirmation by 8 s. */
#define OVERLAY_WAIT (40 * SECOND)

/* So a member that stalls for all of it knows that it has been away. */
#define POOL_WAIT (ABSENCE_MIN + SECOND)

static enum reply_state await_overlay(struct control *control, const struct deferral *deferral,
                                      struct error *error) {
    enum delivery_state delivery = invalidation_delivery(control->overlay, deferral->invalidation);
    if (delivery == DELIVERY_DONE)
        return REPLY_DONE;
    fail(error, "it is purged here, but no member of the overlay has confirmed it");
    return delivery == DELIVERY_PENDING && clock_ticks() - deferral->purge->swept_at < OVERLAY_WAIT
               ? REPLY_PENDING
               : REPLY_FAILED;
}

static enum reply_state await_disks(struct control *control, struct purge *purge,
                                    struct error *error) {
    if (purge_is_done(purge) && purge_is_durable(&purge->site_receipt))
        return REPLY_DONE;
    if (purge->site_receipt.ring != NULL && !journal_is_well(control->site_purger.journal, error)) {
        fail(error, "it is purged, but a restart would undo that: %s", error->message);
        return REPLY_FAILED;
    }
    fail(error, PURGE_UNCONFIRMED);
    return clock_ticks() - purge->swept_at < control->settings.timeouts.stall ? REPLY_PENDING
                                                                              : REPLY_FAILED;
}

static bool has_pool_answered(const struct control *control, const struct deferral *deferral) {
    const struct pool_settings *pool = &control->settings.pool;
    for (uint32_t i = 0; deferral->pool_position != 0 && i < pool->members.count; i++)
        if (i != pool->own && !has_confirmed(&control->arena, pool, i, deferral->pool_position))
            return clock_ticks() - deferral->purge->swept_at >= POOL_WAIT;
    return true;
}

static void list_node(json_t *result, const char *list, const struct endpoint *address) {
    if (json_object_get(result, list) == NULL)
        json_object_set_new(result, list, json_array());
    json_array_append_new(json_object_get(result, list),
                          json_string(endpoint_name(address).string));
}

static void list_those_told(const struct control *control, const struct deferral *deferral,
                            json_t *result) {
    const struct pool_settings *pool = &control->settings.pool;
    const struct clearing *clearing = deferral->clearing;
    for (uint32_t i = 0; deferral->pool_position != 0 && i < pool->members.count; i++)
        list_node(result,
                  i == pool->own || has_confirmed(&control->arena, pool, i, deferral->pool_position)
                      ? "confirmed"
                      : "unconfirmed",
                  &pool->members.each[i].address);
    for (uint32_t i = 0; clearing != NULL && i < clearing->count; i++)
        list_node(result,
                  clearing->url.len == 0             ? "not_told"
                  : clearing->peers[i].has_confirmed ? "confirmed"
                                                     : "unconfirmed",
                  &clearing->peers[i].address);
}

static enum reply_state report(const struct control *control, const struct deferral *deferral,
                               json_t *result, struct error *error) {
    const struct purge *purge = deferral->purge;
    if (purge_count(purge) == 0 && purge->has_inner_star) {
        fail(error, purge->is_uncounted || deferral->pool_position != 0
                        ? "only the URL with that very * is purged: " INNER_STAR
                        : "nothing is stored under just that URL, and " INNER_STAR);
        return REPLY_FAILED;
    }
    if (!purge->is_uncounted)
        json_object_set_new(result, "purged", json_integer((json_int_t)purge_count(purge)));
    list_those_told(control, deferral, result);
    return REPLY_DONE;
}

static enum reply_state await_all(struct control *control, struct deferral *deferral,
                                  json_t *result, struct error *error) {
    if (purge_is_sweeping(deferral->purge))
        return REPLY_PENDING;
    bool have_peers_answered =
        deferral->clearing == NULL || clearing_is_over(deferral->clearing, clock_ticks());
    enum reply_state state =
        deferral->awaits_overlay ? await_overlay(control, deferral, error) : REPLY_DONE;
    if (state == REPLY_DONE)
        state = await_disks(control, deferral->purge, error);
    if (state != REPLY_DONE)
        return state;
    return have_peers_answered && has_pool_answered(control, deferral)
               ? report(control, deferral, result, error)
               : REPLY_PENDING;
}

static void let_go(struct control *control, struct deferral *deferral) {
    (void)control;
    purge_release(deferral->purge);
    clearing_free(deferral->clearing);
}

static enum reply_state poll_purge(struct control *control, struct deferral *deferral,
                                   json_t *result, struct error *error) {
    enum reply_state state = await_all(control, deferral, result, error);
    if (state != REPLY_PENDING)
        let_go(control, deferral);
    return state;
}

json_t *reply_after_purge(struct deferral deferral, json_t *result) {
    deferral.poll = poll_purge;
    deferral.abandon = let_go;
    defer_reply(deferral);
    return result;
}
