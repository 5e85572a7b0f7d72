#include "cache/purge/invalidate.h"

#include "cache/rules/keying.h"

void invalidate_here(struct store_handle *store, const struct settings *settings,
                     struct invalidated_url target, wall_t now, struct receipt *receipt) {
    const struct ruling *ruling = ruling_in(settings, target.site, target.url);
    char room[URL_MAX];
    struct builder stored = BUILDER_ON(room);
    if (is_in_pool(settings))
        note_local_purge(&store->arena, now);
    /* Its forms for other fields and cookies have other keys. */
    if (ruling->keys_fields && !url_is_prefix(target.url) &&
        purge_site_url(store, settings, target.site, target.url, false, receipt))
        return;
    put_stored_url(&stored, target.url, ruling);
    if (ruling->keys_fields && target.fields != NULL)
        put_keyed_fields(&stored, ruling, target.fields);
    struct key key = key_of_url(built(&stored));
    purge_if_held(store, &key, built(&stored), namespace_of(target.site), receipt);
}

void invalidate_in_pool(struct store_handle *store, const struct settings *settings,
                        struct invalidated_url target, wall_t now, struct receipt *receipt) {
    char room[URL_MAX];
    invalidate_here(store, settings, target, now, receipt);
    if (is_in_pool(settings))
        tell_pool(store, settings,
                  &(struct purge_order){.kind = PURGE_INVALIDATE,
                                        .namespace_id = namespace_of(target.site),
                                        .subject = purge_subject(target.url, &BUILDER_ON(room))});
}

void invalidate_in_all(struct store_handle *store, const struct settings *settings,
                       const struct url *url, wall_t now, struct receipt *receipt) {
    const struct site *site = site_for_host(&settings->sites, url->authority.host);
    char room[URL_MAX];
    struct builder stored = BUILDER_ON(room);
    note_local_purge(&store->arena, now);
    if (site != NULL &&
        (url_is_prefix(url) || !purge_site_url(store, settings, site, url, false, receipt)))
        invalidate_here(store, settings, (struct invalidated_url){site, url, NULL}, now, receipt);
    put_stored_url(&stored, url, ruling_for(&settings->rules, url));
    struct key key = key_of_url(built(&stored));
    purge_if_held(store, &key, built(&stored), ANY_NAMESPACE, receipt);
}
