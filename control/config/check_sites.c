#include "control/config/check_sites.h"

#include "cache/base/mix.h"
#include "cache/rules/freshness.h"
#include "control/config/lists.h"
#include "control/config/values.h"

/* Names a key of the site, or of its rule with that number if that is not negative. */
static struct error *ruling_fault(struct config_fault *fault, int rule, const char *key) {
    if (rule < 0)
        snprintf(fault->key, sizeof fault->key, "%s", key);
    else
        snprintf(fault->key, sizeof fault->key, "rules.[%d].%s", rule, key);
    return &fault->error;
}

/* Both kinds of item start with the field's name. */
static bool check_edited(const struct relative_array *list, size_t item_size, struct error *error) {
    for (size_t i = 0; i < list->count; i++) {
        struct text rest = text_of((const char *)relative_items(list) + i * item_size),
                    name = text_cut(&rest, ':');
        if (!may_edit_field(name))
            return fail(error, "no rule may change %.*s%s", TEXT_ARGS(name),
                        field_identify(name) == FIELD_HOST ? "; use origin_host" : "");
    }
    return true;
}

static bool check_edits(const struct field_edits *edits, struct error *error) {
    return check_edited(&edits->set, sizeof(struct field_line), error) &&
           check_edited(&edits->add, sizeof(struct field_line), error) &&
           check_edited(&edits->remove, sizeof(struct short_name), error);
}

static bool has_edits(const struct field_edits *edits) {
    return edits->set.count + edits->add.count + edits->remove.count > 0;
}

static bool check_lifetimes(const struct ruling *ruling, int rule, struct config_fault *fault) {
    const struct {
        const char *key;
        tick_t value;
    } spans[] = {{"lifetime", ruling->lifetime},
                 {"max_lifetime", ruling->max_lifetime},
                 {"stale_while_revalidate", ruling->stale_while_revalidate},
                 {"stale_if_error", ruling->stale_if_error}};
    for (size_t i = 0; i < COUNT_OF(spans); i++)
        if (spans[i].value % SECOND != 0)
            return fail(ruling_fault(fault, rule, spans[i].key), "expected whole seconds");
    RELATIVE_EACH(each, &ruling->lifetimes, const struct status_lifetime) {
        struct error *error = ruling_fault(fault, rule, "lifetimes");
        if (each->lifetime % SECOND != 0)
            return fail(error, "expected whole seconds");
        if (lifetime_for_status(ruling, (uint16_t)each->status) != each)
            return fail(error, "the status %u is given twice", (unsigned)each->status);
        if (is_for_one_request((uint16_t)each->status))
            return fail(error, "a %u answers only its own request, so it is never stored",
                        (unsigned)each->status);
    }
    return true;
}

static bool check_redirect(const struct ruling *ruling, int rule, struct config_fault *fault) {
    struct text to = relative_text(&ruling->redirect.to);
    if (ruling->redirect.status >= 304 && ruling->redirect.status <= 306)
        return fail(ruling_fault(fault, rule, "redirect.status"),
                    "expected 301, 302, 303, 307 or 308");
    if (ruling->action == ACTION_REDIRECT && to.len == 0)
        return fail(ruling_fault(fault, rule, "redirect.to"), "missing; a redirect needs a URL");
    return !ruling->redirect.keep_path || !(text_has(to, "?") || text_has(to, "#")) ||
           fail(ruling_fault(fault, rule, "redirect.to"),
                "with keep_path, it cannot have a ? or a #");
}

static bool finish_ruling(const struct settings *settings, struct site *site, struct ruling *ruling,
                          int rule, struct config_fault *fault) {
    if (!find_partition(settings, ruling))
        return fail(ruling_fault(fault, rule, "partition"),
                    "none of the partitions is called \"%s\"", ruling->partition);
    if (ruling->cache_key.query.count > 0 && ruling->cache_key.ignore_query.count > 0)
        return fail(ruling_fault(fault, rule, "cache_key"),
                    "expected query or ignore_query, not both; a rule clears the site's with [ ]");
    bool has_own_redirect = ruling->redirect.to.count > 0 &&
                            (rule < 0 || relative_items(&ruling->redirect.to) !=
                                             relative_items(&site->ruling.redirect.to));
    if (has_own_redirect && ruling->action != ACTION_REDIRECT)
        return fail(ruling_fault(fault, rule, "redirect.to"), "it needs action = \"redirect\"");
    ruling->filters_query =
        ruling->cache_key.query.count + ruling->cache_key.ignore_query.count > 0;
    ruling->keys_fields = ruling->cache_key.fields.count + ruling->cache_key.cookies.count > 0;
    ruling->edits_response = has_edits(&ruling->response) || has_edits(&site->ruling.response);
    ruling->ignores_directives = !ruling->heed_no_cache;
    ruling->ignore_scheme = site->ruling.ignore_scheme;
    site->dials_securely |= ruling->follow_redirects > 0;
    return check_edits(&ruling->request, ruling_fault(fault, rule, "request")) &&
           check_edits(&ruling->response, ruling_fault(fault, rule, "response")) &&
           check_lifetimes(ruling, rule, fault) && check_redirect(ruling, rule, fault);
}

static bool finish_origins(struct site *site, struct config_fault *fault) {
    struct site_origin *all = relative_items(&site->origins);
    bool has_primary = false;
    for (uint32_t i = 0; i < site->origins.count; i++) {
        all[i].id = mix(&fixed_seed, site->namespace_id,
                        mix_text(&fixed_seed, relative_text(&all[i].url))) |
                    1;
        site->has_secure_origin |= origin_url(&all[i]).scheme == SCHEME_HTTPS;
        has_primary |= !all[i].backup;
        for (uint32_t other = 0; other < i; other++)
            if (all[other].id == all[i].id)
                return fail(fault_at(fault, "origins.[%u]", i),
                            "it is listed twice; give it a weight instead");
    }
    site->dials_securely |= site->has_secure_origin;
    site->is_confidential =
        (site->has_secure_origin || site->ruling.ignore_scheme) && !site->share_in_clear;
    return has_primary || fail(fault_at(fault, "origins", 0), "all of them are backups");
}

bool site_finish(const struct settings *settings, struct site *site, struct config_fault *fault) {
    char name[SITE_NAME_MAX + 8];
    struct builder out = BUILDER_ON(name);
    put(&out, TEXT("site ")); /* no reverse listener's origin has a space */
    put_lower(&out, site_name(site));
    site->namespace_id = lasting_hash(built(&out));
    if (!finish_origins(site, fault) || !finish_ruling(settings, site, &site->ruling, -1, fault))
        return false;
    struct rule *rules = relative_items(&site->rules);
    for (uint32_t i = 0; i < site->rules.count; i++)
        if (!finish_ruling(settings, site, &rules[i].ruling, (int)i, fault))
            return false;
    return true;
}

/* Its namespace is that of the releases before sites, so what they stored is still found. */
static bool make_reverse_site(struct settings_buffer *buffer, const struct listener *listener,
                              struct site *site, struct config_fault *fault) {
    char name[sizeof listener->origin + 16], url[sizeof listener->origin + 16];
    snprintf(name, sizeof name, REVERSE_SITE_PREFIX "%s", listener->origin);
    snprintf(url, sizeof url, HTTP_SCHEME "%s", listener->origin);
    values_set_defaults(site_keys, site);
    site->namespace_id = lasting_hash(text_of(listener->origin));
    site->is_reverse = true;
    site->balancing = buffer->settings.origins.balancing;
    if (!relative_allocate(&site->origins, tail_of(buffer), 1, sizeof(struct site_origin)))
        return fail(&fault->error, TAIL_IS_FULL);
    struct site_origin *origin = relative_items(&site->origins);
    origin->weight = 1;
    return set_tail_string(buffer, &site->name, text_of(name), &fault->error) &&
           set_tail_string(buffer, &origin->url, text_of(url), &fault->error) &&
           finish_origins(site, fault);
}

/* Listeners with the same origin have one site. */
static bool add_reverse_sites(struct settings_buffer *buffer, struct config_fault *fault) {
    struct settings *settings = &buffer->settings;
    struct sites *sites = &settings->sites;
    struct listener *each = settings->listen.each;
    uint32_t first = sites->listed.count + sites->filed.count, count = 0;
    for (uint32_t i = 0; i < settings->listen.count; i++) {
        const struct listener *same = each;
        while (strcmp(same->origin, each[i].origin) != 0)
            same++;
        if (each[i].mode == MODE_REVERSE)
            each[i].site = same < &each[i] ? same->site : first + count++;
    }
    if (!relative_allocate(&sites->reverse, tail_of(buffer), count, sizeof(struct site)))
        return fail(&fault->error, TAIL_IS_FULL);
    for (uint32_t i = 0; i < settings->listen.count; i++)
        if (each[i].mode == MODE_REVERSE && !site_at(sites, each[i].site)->is_reverse &&
            !make_reverse_site(buffer, &each[i], site_at(sites, each[i].site), fault))
            return false;
    return true;
}

static bool index_site(struct sites *sites, uint32_t number, struct config_fault *fault) {
    const struct site *site = site_at(sites, number), *other = site_named(sites, site_name(site));
    if (other != NULL)
        return fail(fault_at(fault, "name", 0), "another site is called \"%.*s\"%s%.*s",
                    TEXT_ARGS(site_name(other)), other->file.count > 0 ? ", in " : "",
                    TEXT_ARGS(relative_text(&other->file)));
    host_table_add(&sites->by_name, site_name(site), number);
    RELATIVE_EACH(host, &site->hosts, const struct host_pattern) {
        uint32_t owner;
        if (!host_table_find(&sites->by_host, pattern_text(host), &owner))
            host_table_add(&sites->by_host, pattern_text(host), number);
        else if (owner != number)
            return fail(fault_at(fault, "hosts", 0), "the site \"%.*s\" already has \"%.*s\"",
                        TEXT_ARGS(site_name(site_at(sites, owner))), TEXT_ARGS(pattern_text(host)));
    }
    sites->has_limits |= site->limits.requests + site->limits.bandwidth > 0;
    if (site->limits.origin_connections != 0)
        sites->connection_limits ^= mix(&fixed_seed, mix_text(&fixed_seed, site_name(site)),
                                        site->limits.origin_connections);
    sites->has_congestion |= site->congestion != CONGESTION_DEFAULT;
    sites->has_guests |= site->clients.count + site->purge.count > 0 || site->acme;
    sites->uses_tls |= has_certificate(site) || site->dials_securely;
    sites->has_checks |= site->health.path.count > 0;
    return true;
}

bool sites_index(struct settings_buffer *buffer, uint32_t *culprit, struct config_fault *fault) {
    struct settings *settings = &buffer->settings;
    struct sites *sites = &settings->sites;
    struct site usual = {0};
    size_t hosts = 0;
    *culprit = UINT32_MAX;
    values_set_defaults(site_keys, &usual);
    settings->origins.balancing = usual.balancing;
    settings->origins.balancing.failover = settings->timeouts.failover;
    if (!add_reverse_sites(buffer, fault))
        return false;
    for (uint32_t i = 0; i < site_count(sites); i++)
        hosts += site_at(sites, i)->hosts.count;
    if (!host_table_create(&sites->by_host, tail_of(buffer), hosts) ||
        !host_table_create(&sites->by_name, tail_of(buffer), site_count(sites)))
        return fail(&fault->error, TAIL_IS_FULL);
    for (*culprit = 0; *culprit < site_count(sites); ++*culprit)
        if (!index_site(sites, *culprit, fault))
            return false;
    return true;
}
