#include "control/plane/apply.h"

#include "cache/arena/health.h"
#include "cache/arena/site_slots.h"
#include "cache/arena/snapshot.h"
#include "cache/key/md5.h"
#include "control/community/membership.h"
#include "control/dns/dns.h"

static bool check_engine(const struct control *control, const struct settings *settings,
                         struct error *error) {
    bool is_new =
        settings->hashing.engine == MD5_NIC && control->settings.hashing.engine != MD5_NIC;
    return !is_new || control->arena.shared->wants_firmware ||
           fail(error, "hashing.engine: the NIC's program is loaded only at start, so \"nic\" "
                       "needs the file and a restart of umbeld");
}

static void publish(struct control *control, struct settings *prepared) {
    control->chain = control->multicast.chain;
    chain_add_to(prepared, &control->chain);
    snapshot_commit(&control->arena, prepared);
}

/* If there is no room for a snapshot now, the next tick tries again. */
void apply_found_parents(struct control *control) {
    const struct chain_of_parents *found = &control->multicast.chain;
    if (endpoint_equal(&found->next, &control->chain.next) &&
        endpoint_equal(&found->root, &control->chain.root))
        return;
    struct settings *prepared = snapshot_prepare(&control->arena, &control->settings);
    if (prepared == NULL)
        return;
    control->reclaimer.store.area->stats.routing_changes++;
    publish(control, prepared);
}

static void forget_dropped_checks(const struct arena *arena, const struct sites *sites) {
    for (uint32_t i = 0; i < site_count(sites); i++) {
        const struct site *site = site_at(sites, i);
        RELATIVE_EACH(origin, &site->origins, const struct site_origin)
            if (site->health.path.count == 0)
                health_forget_checks(health_find(arena, origin->id));
    }
}

/* What the ways of cooperating have got ready for new settings. */
struct prepared_cooperation {
    struct multicast_change multicast;
    struct overlay_change overlay;
};

/* The community comes last, as its change cannot be taken back. */
static bool prepare_to_cooperate(struct control *control, const struct settings *settings,
                                 const struct credentials *credentials,
                                 struct prepared_cooperation *changes, struct error *error) {
    if (!multicast_prepare(&control->multicast, control->events, settings, credentials,
                           &changes->multicast, error))
        return false;
    if (overlay_prepare(control->overlay, settings, credentials, &changes->overlay, error)) {
        if (membership_configure(control->membership, settings, credentials, error))
            return true;
        overlay_abandon(&changes->overlay);
    }
    multicast_abandon(&changes->multicast);
    return false;
}

bool apply_settings(struct control *control, const struct settings *settings,
                    const struct credentials *credentials, const char *key, struct error *error) {
    if (!check_engine(control, settings, error))
        return false;
    if (!site_slots_suffice(&control->arena, &settings->sites))
        return fail(error, "sites have had over %u names since umbeld started; restart it",
                    SITE_SLOTS - 1);
    struct settings *prepared = snapshot_prepare(&control->arena, settings);
    if (prepared == NULL)
        return fail(error,
                    "requests in progress still use too many earlier settings; try again later");
    bool renews_dns = key == NULL || strcmp(key, "dns.servers") == 0;
    struct dns *dns =
        renews_dns ? dns_create(control->events, &control->arena, settings, error) : control->dns;
    if (dns == NULL)
        return false;
    struct prepared_cooperation changes;
    struct monitor *monitor = control->monitor;
    bool moves_monitor = monitor == NULL || !endpoint_equal(&settings->metrics.listen,
                                                            &control->settings.metrics.listen);
    bool configured =
        (!moves_monitor || monitor_open(&control->monitor_source, settings, &monitor, error)) &&
        prepare_to_cooperate(control, settings, credentials, &changes, error);
    if (moves_monitor)
        monitor_close(configured ? control->monitor : monitor);
    if (renews_dns)
        dns_destroy(configured ? control->dns : dns);
    if (!configured)
        return false;
    control->dns = dns;
    control->monitor = monitor;
    if (control->settings.sites.has_checks)
        forget_dropped_checks(&control->arena, &settings->sites);
    settings_copy(&control->settings_buffer, settings);
    tier_configure(&control->tier, key == NULL);
    multicast_commit(&control->multicast, &changes.multicast);
    overlay_commit(control->overlay, &changes.overlay);
    publish(control, prepared);
    if (key != NULL && strcmp(key, "hashing.engine") == 0)
        store_relaxed(&control->arena.shared->hints_distrusted, false);
    return true;
}
