/* purge: here or everywhere, or within one site. */
#include "cache/base/clock.h"
#include "cache/disk/site_purge.h"
#include "control/cli/handlers.h"
#include "control/cli/purge_reply.h"
#include "control/purges/clearing.h"
#include "control/purges/subject.h"

#define NOTHING_PURGED ". Nothing is purged"

/* One command's purge. */
struct wish {
    struct purge_order order;
    bool is_everywhere;
    struct text for_peers; /* the URL that HTCP would carry; empty if it cannot */
    char room[URL_MAX];
};

static bool can_tell_others(const struct control *control, const struct wish *wish,
                            struct error *error) {
    const struct settings *settings = &control->settings;
    if (is_in_pool(settings))
        return wish->order.subject.len <= URL_MAX ||
               fail(error, "the tag is over 16 KiB" NOTHING_PURGED);
    if ((uses_overlay(settings) && wish->order.kind == PURGE_URL) ||
        (has_htcp_peers(settings) && wish->for_peers.len > 0))
        return true;
    return fail(
        error,
        wish->order.kind != PURGE_URL
            ? "--everywhere needs a pool for --site or --soft" NOTHING_PURGED
        : has_htcp_peers(settings)
            ? "--everywhere needs a pool or an overlay for a prefix, which HTCP cannot "
              "carry" NOTHING_PURGED
            : "--everywhere needs an overlay, a pool, or a peer with an htcp_port" NOTHING_PURGED);
}

/* The overlay is left to the caller. */
static bool begin(struct control *control, const struct wish *wish, struct deferral *deferral,
                  struct error *error) {
    bool tells_pool = wish->is_everywhere && is_in_pool(&control->settings);
    if (wish->is_everywhere && !can_tell_others(control, wish, error))
        return false;
    deferral->purge = tells_pool ? purge_log_begin(&control->purge_log, wish->order, error)
                                 : purge_begin(&control->purges, &wish->order, error);
    if (deferral->purge == NULL)
        return false;
    if (tells_pool)
        deferral->pool_position = purge_log_end(&control->purge_log);
    else
        note_local_purge(&control->arena, clock_wall());
    if (wish->is_everywhere && has_htcp_peers(&control->settings))
        deferral->clearing = clearing_start(&control->settings, wish->for_peers);
    site_purger_tick(&control->site_purger, clock_wall());
    return true;
}

static void wish_for_url(struct wish *wish, enum purge_kind kind, uint64_t namespace_id,
                         const struct url *url) {
    wish->order.kind = kind;
    wish->order.namespace_id = namespace_id;
    wish->order.subject = purge_subject(url, &BUILDER_ON(wish->room));
    if (!url_is_prefix(url) && url->authority.host.len > 0)
        wish->for_peers = wish->order.subject;
}

/* A prefix stays as it was given, as it may cover several rules' objects. */
static struct text for_overlay(const struct subject *subject, struct builder *room) {
    put_url(room, &subject->url);
    return url_is_prefix(&subject->url) ? built(room) : subject->stored;
}

static bool tell_overlay(struct control *control, const struct subject *subject, struct text url,
                         struct deferral *deferral, struct error *error) {
    deferral->awaits_overlay = invalidate_everywhere(
        control->overlay, url, url_is_prefix(&subject->url), clock_wall(), &deferral->invalidation);
    return deferral->awaits_overlay ||
           fail(error, "it is purged only here%s, as %s",
                deferral->pool_position != 0 ? " and in the pool" : "",
                control->overlay->is_joined ? "too many are being sent; try again, or use a prefix"
                                            : "no member of the overlay answers");
}

/* In every namespace. */
static json_t *purge_plainly(struct control *control, struct text given, bool is_everywhere,
                             struct error *error) {
    struct wish wish = {.is_everywhere = is_everywhere, .for_peers = TEXT("")};
    struct deferral deferral = {0};
    struct subject subject;
    char room[URL_MAX];
    if (!read_subject(&subject, &control->settings, given, error))
        return NULL;
    wish_for_url(&wish, PURGE_URL, ANY_NAMESPACE, &subject.url);
    struct text url = for_overlay(&subject, &BUILDER_ON(room));
    bool tells_overlay = is_everywhere && uses_overlay(&control->settings);
    if ((tells_overlay && url.len > OVERLAY_URL_MAX &&
         !fail(error, "--everywhere takes a URL of up to %u bytes" NOTHING_PURGED,
               OVERLAY_URL_MAX)) ||
        !begin(control, &wish, &deferral, error))
        return NULL;
    if (tells_overlay && !tell_overlay(control, &subject, url, &deferral, error)) {
        purge_release(deferral.purge);
        clearing_free(deferral.clearing);
        return NULL;
    }
    if (!is_everywhere && url_is_prefix(&subject.url) && uses_overlay(&control->settings))
        invalidate_prefix_here(control->overlay, url);
    return reply_after_purge(deferral, json_pack("{so so*}", "url", json_text(subject.stored),
                                                 "everywhere", is_everywhere ? json_true() : NULL));
}

json_t *handle_purge(struct control *control, const struct text arguments[], struct error *error) {
    return arguments[0].len > 0 || fail(error, "purge takes URL")
               ? purge_plainly(control, arguments[0], false, error)
               : NULL;
}

json_t *handle_purge_everywhere(struct control *control, const struct text arguments[],
                                struct error *error) {
    return purge_plainly(control, arguments[0], true, error);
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

static const struct site *wish_for_sites_url(const struct settings *settings,
                                             const struct text arguments[], struct wish *wish,
                                             struct error *error) {
    struct url url;
    const struct site *site = read_site_url(settings, arguments[0], arguments[2], &url, error);
    if (site == NULL ||
        (has_inner_star(url.path) && url_is_prefix(&url) && !fail(error, INNER_STAR)))
        return NULL;
    wish_for_url(wish, PURGE_SITE_URL, site->namespace_id, &url);
    return site;
}

static json_t *purge_in_site(struct control *control, const struct text arguments[],
                             bool is_everywhere, struct error *error) {
    struct text kind = arguments[1], strength = text_cut(&kind, '-');
    bool is_url = text_equal(kind, TEXT("url")), is_all = text_equal(kind, TEXT("all"));
    struct wish wish = {{.kind = is_all ? PURGE_SITE : PURGE_TAG,
                         .is_soft = text_equal(strength, TEXT("soft")),
                         .subject = arguments[2]},
                        is_everywhere,
                        .for_peers = TEXT("")};
    struct deferral deferral = {0};
    if ((!wish.order.is_soft && !text_equal(strength, TEXT("hard"))) ||
        is_all != (arguments[2].len == 0) || !(is_url || is_all || text_equal(kind, TEXT("tag")))) {
        command_takes(&commands[COMMAND_purge_site], 0, error);
        return NULL;
    }
    const struct site *site = is_url
                                  ? wish_for_sites_url(&control->settings, arguments, &wish, error)
                                  : find_site(&control->settings, arguments[0], error);
    if (site == NULL)
        return NULL;
    wish.order.namespace_id = site->namespace_id;
    if (!begin(control, &wish, &deferral, error))
        return NULL;
    return reply_after_purge(
        deferral, json_pack("{so so sb so*}", "site", json_text(site_name(site)),
                            is_url   ? "url"
                            : is_all ? "all"
                                     : "tag",
                            is_all ? json_true() : json_text(arguments[2]), "soft",
                            wish.order.is_soft, "everywhere", is_everywhere ? json_true() : NULL));
}

json_t *handle_purge_site(struct control *control, const struct text arguments[],
                          struct error *error) {
    return purge_in_site(control, arguments, false, error);
}

json_t *handle_purge_site_everywhere(struct control *control, const struct text arguments[],
                                     struct error *error) {
    return purge_in_site(control, arguments, true, error);
}
