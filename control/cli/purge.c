/* purge: here or everywhere, or within one site. */
#include "cache/base/clock.h"
#include "cache/disk/site_purge.h"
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

static enum reply_state report_purged(struct control *control, const struct deferral *deferral,
                                      json_t *result, struct error *error) {
    uint64_t removed = deferral->receipt.removed + deferral->site_receipt.removed;
    control->reclaimer.store.area->stats.cache_purged += removed;
    if (removed == 0 && deferral->has_inner_star) {
        fail(error, deferral->is_uncounted
                        ? "only the URL with that very * is purged: " INNER_STAR
                        : "nothing is stored under just that URL, and " INNER_STAR);
        return REPLY_FAILED;
    }
    if (!deferral->is_uncounted)
        json_object_set_new(result, "purged", json_integer((json_int_t)removed));
    return REPLY_DONE;
}

static enum reply_state await_disk_purge(struct control *control, struct deferral *deferral,
                                         json_t *result, struct error *error) {
    if (!has_swept(deferral))
        return REPLY_PENDING;
    if (purge_is_durable(&deferral->receipt) && purge_is_durable(&deferral->site_receipt))
        return report_purged(control, deferral, result, error);
    if (deferral->site_receipt.ring != NULL &&
        !journal_is_well(control->site_purger.journal, error)) {
        fail(error, "it is purged, but a restart would undo that: %s", error->message);
        return REPLY_FAILED;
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

/* In every namespace. */
static bool purge_here(struct control *control, const struct subject *subject,
                       struct deferral *deferral, struct error *error) {
    struct store_handle *store = &control->reclaimer.store;
    deferral->has_inner_star = has_inner_star(subject->url.path);
    if (!can_purge(store) || !can_purge_site(store, 1))
        return fail(error, "too many purges are waiting for the disks");
    bool is_of_site = subject->site != NULL, is_prefix = url_is_prefix(&subject->url);
    if (is_prefix && (deferral->sweep = sweep_start(&subject->url, error)) == NULL)
        return false;
    if (is_of_site) /* which may have it in other forms */
        purge_site_url(store, &control->settings, subject->site, &subject->url, false,
                       &deferral->site_receipt);
    deferral->is_uncounted = is_of_site && (is_prefix || subject->ruling->keys_fields);
    if (is_prefix)
        return true;
    struct subject plain = {.url = subject->url};
    subject_move(&plain, &control->settings, NULL);
    deferral->receipt = purge_url(store, &plain.key, plain.stored, ANY_NAMESPACE);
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
    if ((arguments[0].len == 0 && !fail(error, "purge takes URL")) ||
        !read_subject(&subject, &control->settings, arguments[0], error) ||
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

/* A path alone is for all of the site's hosts. With "*" for the site, the URL's host says which. */
static const struct site *read_site_url(const struct settings *settings, struct text name,
                                        struct text given, struct url *url, struct error *error) {
    struct subject subject;
    bool is_by_host = text_equal(name, TEXT("*")),
         is_path = text_starts(given, TEXT("/")) && !is_by_host;
    const struct site *site = is_by_host ? NULL : find_site(settings, name, error);
    if (site == NULL && !is_by_host)
        return NULL;
    if (is_path) {
        *url = (struct url){{TEXT(""), HTTP_PORT}, text_cut(&given, '#'), SCHEME_HTTP};
        return url->path.len <= TARGET_MAX || fail(error, "the URL is over 16 KiB") ? site : NULL;
    }
    if (!read_subject(&subject, settings, given, error))
        return NULL;
    *url = subject.url;
    if (is_by_host && subject.site == NULL)
        fail(error,
             "--soft is for a site's objects, and no site has that host; name one with --site");
    else if (!is_by_host && !site->is_reverse && subject.site != site)
        fail(error, "%.*s is not a host of the site \"%.*s\"", TEXT_ARGS(url->authority.host),
             TEXT_ARGS(site_name(site)));
    else
        return is_by_host ? subject.site : site;
    return NULL;
}

static json_t *purge_url_of_site(struct control *control, const struct text arguments[],
                                 bool is_soft, struct deferral *deferral, struct error *error) {
    struct url url;
    const struct site *site =
        read_site_url(&control->settings, arguments[0], arguments[2], &url, error);
    if (site == NULL)
        return NULL;
    bool is_prefix = url_is_prefix(&url);
    deferral->has_inner_star = has_inner_star(url.path);
    deferral->is_uncounted = is_soft || is_prefix || url.authority.host.len == 0 ||
                             ruling_in(&control->settings, site, &url)->keys_fields;
    if (deferral->has_inner_star && is_prefix)
        fail(error, INNER_STAR);
    else if (!purge_site_url(&control->reclaimer.store, &control->settings, site, &url, is_soft,
                             &deferral->site_receipt))
        fail(error, TOO_MANY_PURGES);
    else
        return json_pack("{so so}", "site", json_text(site_name(site)), "url",
                         json_text(arguments[2]));
    return NULL;
}

static json_t *purge_tag_or_all(struct control *control, const struct text arguments[],
                                bool is_soft, bool is_tag, struct deferral *deferral,
                                struct error *error) {
    const struct site *site = find_site(&control->settings, arguments[0], error);
    if (site == NULL ||
        (!can_purge_site(&control->reclaimer.store, 1) && !fail(error, TOO_MANY_PURGES)))
        return NULL;
    deferral->is_uncounted = true;
    purge_by_tombstone(
        &control->reclaimer.store,
        is_tag ? tombstone_of_tag(site->namespace_id, arguments[2])
               : (struct tombstone){.namespace_id = site->namespace_id, .subject = WHOLE_SITE},
        is_soft, &deferral->site_receipt);
    return json_pack("{so so}", "site", json_text(site_name(site)), is_tag ? "tag" : "all",
                     is_tag ? json_text(arguments[2]) : json_true());
}

json_t *handle_purge_site(struct control *control, const struct text arguments[],
                          struct error *error) {
    struct text kind = arguments[1], strength = text_cut(&kind, '-');
    bool is_soft = text_equal(strength, TEXT("soft")), is_all = text_equal(kind, TEXT("all"));
    struct deferral deferral = {.poll = await_disk_purge};
    json_t *result = NULL;
    if ((!is_soft && !text_equal(strength, TEXT("hard"))) || is_all != (arguments[2].len == 0))
        command_takes(&commands[COMMAND_purge_site], 0, error);
    else if (text_equal(kind, TEXT("url")))
        result = purge_url_of_site(control, arguments, is_soft, &deferral, error);
    else if (is_all || text_equal(kind, TEXT("tag")) ||
             command_takes(&commands[COMMAND_purge_site], 0, error))
        result = purge_tag_or_all(control, arguments, is_soft, !is_all, &deferral, error);
    if (result == NULL)
        return NULL;
    json_object_set_new(result, "soft", json_boolean(is_soft));
    site_purger_tick(&control->site_purger, clock_wall());
    defer_reply(deferral);
    return result;
}
