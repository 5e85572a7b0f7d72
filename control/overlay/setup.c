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

bool overlay_prepare(struct overlay *overlay, const struct settings *settings, bool rereads,
                     struct overlay_change *change, struct error *error) {
    const struct settings *old = overlay->settings;
    *change = (struct overlay_change){.stops = true};
    if (!uses_overlay(settings))
        return true;
    change->has_credentials = rereads || overlay->dht == NULL;
    if (change->has_credentials && !credentials_load(&change->credentials, &settings->trust, error))
        return false;
    change->setup = overlay_dht_setup(
        &(change->has_credentials ? &change->credentials : &overlay->credentials)->identity,
        &settings->overlay);
    struct endpoint was = endpoint_for_members(old, &old->overlay.address),
                    is = endpoint_for_members(settings, &settings->overlay.address);
    change->has_moved = !endpoint_equal(&was, &is);
    bool keeps_port = overlay->dht != NULL && old->overlay.port == settings->overlay.port;
    change->stops = change->starts =
        !keeps_port || !group_name_equal(&change->setup.node, &overlay->own_name);
    if (keeps_port || (change->dht = open_dht(overlay, change, error)) != NULL)
        return true;
    overlay_abandon(change);
    return false;
}

void overlay_commit(struct overlay *overlay, struct overlay_change *change) {
    struct error error;
    if (change->stops)
        overlay_stop(overlay);
    if (change->has_credentials)
        credentials_replace(&overlay->credentials, &change->credentials);
    if (change->starts && change->dht == NULL &&
        (change->dht = open_dht(overlay, change, &error)) == NULL)
        log_line("overlay: out of it until a reload, as %s", error.message);
    if (change->dht != NULL)
        overlay_start(overlay, change->dht);
    if (change->has_moved)
        publishing_renew_all(overlay);
    overlay->bootstrap_at = 0;
}

void overlay_abandon(struct overlay_change *change) {
    if (change->dht != NULL)
        change->dht->destroy(change->dht);
    credentials_release(&change->credentials);
}
