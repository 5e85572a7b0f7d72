#include "control/overlay/setup.h"

#include "control/overlay/dht_process.h"
#include "control/overlay/publishing.h"

/* At startup, waits for the port: a killed control plane's umbel-dht takes a moment to exit.
 * Blocking is safe then, as nothing depends on us before we are ready. */
static struct dht *open_dht(const struct overlay *overlay, const struct overlay_change *change,
                            struct error *error) {
    bool is_starting = !overlay->reclaimer->store.arena.shared->control.ready;
    return dht_process_open(&change->setup, is_starting ? SECOND : 0, error);
}

bool overlay_prepare(struct overlay *overlay, const struct settings *settings,
                     const struct credentials *credentials, struct overlay_change *change,
                     struct error *error) {
    const struct settings *old = overlay->settings;
    *change = (struct overlay_change){.stops = true};
    if (!uses_overlay(settings))
        return true;
    change->credentials = credentials;
    change->setup = overlay_dht_setup(&credentials->identity, &settings->overlay);
    struct endpoint was = endpoint_for_members(old, &old->overlay.address),
                    is = endpoint_for_members(settings, &settings->overlay.address);
    change->has_moved = !endpoint_equal(&was, &is);
    bool keeps_port = overlay->dht != NULL && old->overlay.port == settings->overlay.port;
    change->stops = change->starts =
        !keeps_port || !group_name_equal(&change->setup.node, &overlay->own_name);
    return keeps_port || (change->dht = open_dht(overlay, change, error)) != NULL;
}

void overlay_commit(struct overlay *overlay, struct overlay_change *change) {
    if (change->stops)
        overlay_stop(overlay);
    if (change->credentials != NULL)
        credentials_replace(&overlay->credentials, change->credentials);
    if (change->starts && change->dht == NULL)
        change->dht = dht_process_take_over(&change->setup);
    if (change->dht != NULL)
        overlay_start(overlay, change->dht);
    if (change->has_moved)
        publishing_renew_all(overlay);
    overlay->bootstrap_at = 0;
}

void overlay_abandon(struct overlay_change *change) {
    if (change->dht != NULL)
        change->dht->destroy(change->dht);
}
