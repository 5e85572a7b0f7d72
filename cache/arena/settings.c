#include "cache/arena/settings.h"

const struct site *site_with(const struct settings *settings, uint64_t namespace_id,
                             struct text host) {
    const struct site *site = site_for_host(&settings->sites, host);
    if (site != NULL && site->namespace_id == namespace_id)
        return site;
    RELATIVE_EACH(reverse, &settings->sites.reverse, const struct site)
        if (reverse->namespace_id == namespace_id)
            return reverse;
    return NULL;
}

const struct ruling *ruling_for_stored(const struct settings *settings, uint64_t namespace_id,
                                       struct text stored) {
    char room[URL_MAX];
    struct builder ours = BUILDER_ON(room);
    struct url url;
    if (url_parse_either(stored, &url) != URL_OK)
        return ruling_for_group(&settings->rules, stored);
    const struct site *site = site_with(settings, namespace_id, url.authority.host);
    if (site == NULL && url.scheme != SCHEME_HTTP)
        return NULL;
    const struct ruling *ruling = ruling_in(settings, site, &url);
    put_stored_url(&ours, &url, ruling);
    return ruling->action == ACTION_CACHE && !ruling->keys_fields &&
                   text_equal(built(&ours), stored)
               ? ruling
               : NULL;
}

const struct site *confidential_site_of(const struct settings *settings, uint64_t namespace_id,
                                        struct text stored) {
    struct url url;
    if (namespace_id == 0 || url_parse_either(stored, &url) != URL_OK)
        return NULL;
    const struct site *site = site_with(settings, namespace_id, url.authority.host);
    return site != NULL && is_confidential(site, url.scheme) ? site : NULL;
}
