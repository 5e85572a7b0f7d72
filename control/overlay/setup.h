/* Changing the overlay's settings in two steps, so that a reload that fails changes nothing. */
#pragma once

#include "control/overlay/overlay.h"

struct overlay_change {
    bool stops, has_moved;
    const struct credentials *credentials; /* NULL unless it takes part */
    struct dht_setup setup;
    struct dht *dht; /* NULL if the old DHT must first release the port */
    bool starts;
};

/* After success, call overlay_commit() or overlay_abandon(). `credentials` are borrowed until then.
 */
bool overlay_prepare(struct overlay *overlay, const struct settings *settings,
                     const struct credentials *credentials, struct overlay_change *change,
                     struct error *error);

/* Call it once the new settings are the running ones. */
void overlay_commit(struct overlay *overlay, struct overlay_change *change);
void overlay_abandon(struct overlay_change *change);
