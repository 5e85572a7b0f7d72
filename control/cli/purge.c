/* purge, here or everywhere. */
#include "cache/base/clock.h"
#include "control/cli/handlers.h"
#include "control/cli/subject.h"
#include "control/cli/sweeps.h"

/* Members have it at once, but each dead node near the topic delays the confirmation by 8 s. */
#define DELIVERY_WAIT (40 * SECOND)

static void disown(struct control *control, struct deferral *deferral) {
    (void)control;
    if (deferral->sweep != NULL)
        sweep_disown(deferral->sweep);
}

/* The waits for the disks and for the overlay are timed from its end. */
static bool has_swept(struct deferral *deferral) {
    if (deferral->sweep != NULL && sweep_collect(deferral->sweep, &deferral->receipt)) {
        deferral->sweep = NULL;
        deferral->since = clock_ticks();
    }
    return deferral->sweep == NULL;
}

static enum reply_state await_disk_purge(struct control *control, struct deferral *deferral,
                                         json_t *result, struct error *error) {
    if (!has_swept(deferral))
        return REPLY_PENDING;
    if (purge_is_durable(&deferral->receipt)) {
        control->reclaimer.store.area->stats.cache_purged += deferral->receipt.removed;
        json_object_set_new(result, "purged", json_integer((json_int_t)deferral->receipt.removed));
        return REPLY_DONE;
    }
    fail(error, PURGE_UNCONFIRMED);
    return clock_ticks() - deferral->since < control->settings.timeouts.stall ? REPLY_PENDING
                                                                              : REPLY_FAILED;
}

static enum reply_state await_members(struct control *control, struct deferral *deferral,
                                      json_t *result, struct error *error) {
    if (!has_swept(deferral))
        return REPLY_PENDING;
    enum delivery_state delivery = invalidation_delivery(control->overlay, deferral->invalidation);
    if (delivery == DELIVERY_DONE)
        return await_disk_purge(control, deferral, result, error);
    fail(error, "it is purged here, but no member of the overlay has confirmed it");
    return delivery == DELIVERY_PENDING && clock_ticks() - deferral->since < DELIVERY_WAIT
               ? REPLY_PENDING
               : REPLY_FAILED;
}

static bool purge_here(struct control *control, const struct subject *subject,
                       struct deferral *deferral, struct error *error) {
    struct store_handle *store = &control->reclaimer.store;
    if (!can_purge(store))
        return fail(error, "too many purges are waiting for the disks");
    if (url_is_prefix(&subject->url))
        return (deferral->sweep = sweep_start(&subject->url, error)) != NULL;
    deferral->receipt = purge_url(store, &subject->key, subject->stored, ANY_NAMESPACE);
    return true;
}

/* A prefix stays as it was given, as it may cover several rules' objects. */
static struct text for_overlay(const struct subject *subject, struct builder *room) {
    put_url(room, &subject->url);
    return url_is_prefix(&subject->url) ? built(room) : subject->stored;
}

json_t *handle_purge(struct control *control, const struct text arguments[], struct error *error) {
    struct subject subject;
    struct deferral deferral = {.poll = await_disk_purge, .abandon = disown};
    char room[URL_MAX];
    if (!read_subject(&subject, &control->settings, arguments[0], error) ||
        !purge_here(control, &subject, &deferral, error))
        return NULL;
    if (url_is_prefix(&subject.url) && uses_overlay(&control->settings))
        invalidate_prefix_here(control->overlay, for_overlay(&subject, &BUILDER_ON(room)));
    defer_reply(deferral);
    return json_pack("{so}", "url", json_text(subject.stored));
}

static bool can_tell_members(const struct control *control, struct text url, struct error *error) {
    if (!uses_overlay(&control->settings))
        return fail(error,
                    "--everywhere needs an overlay; see overlay.networks. Nothing is purged");
    return url.len <= OVERLAY_URL_MAX ||
           fail(error, "--everywhere takes a URL of up to %u bytes. Nothing is purged",
                OVERLAY_URL_MAX);
}

json_t *handle_purge_everywhere(struct control *control, const struct text arguments[],
                                struct error *error) {
    struct subject subject;
    struct deferral deferral = {.poll = await_members, .abandon = disown};
    char room[URL_MAX];
    if (!read_subject(&subject, &control->settings, arguments[0], error))
        return NULL;
    struct text url = for_overlay(&subject, &BUILDER_ON(room));
    if (!can_tell_members(control, url, error) || !purge_here(control, &subject, &deferral, error))
        return NULL;
    if (!invalidate_everywhere(control->overlay, url, url_is_prefix(&subject.url), clock_wall(),
                               &deferral.invalidation)) {
        fail(error, "it is purged only here, as %s",
             control->overlay->is_joined ? "too many are being sent; try again, or use a prefix"
                                         : "no member of the overlay answers");
        disown(control, &deferral);
        return NULL;
    }
    defer_reply(deferral);
    return json_pack("{so sb}", "url", json_text(subject.stored), "everywhere", true);
}
