/* Following the configuration, in two steps so that a change that fails leaves all as it was. */
#pragma once

#include "control/overlay/overlay.h"

struct overlay_change {
    bool stops, has_credentials, has_moved;
    struct credentials credentials;
    struct dht_setup setup;
    struct dht *dht; /* NULL if it is to have the port of the one that stops */
    bool starts;
};

/* `rereads` is for the trust files. After success, call one of the other two. */
bool overlay_prepare(struct overlay *overlay, const struct settings *settings, bool rereads,
                     struct overlay_change *change, struct error *error);

/* Once the running settings are the new ones. */
void overlay_commit(struct overlay *overlay, struct overlay_change *change);
void overlay_abandon(struct overlay_change *change);
