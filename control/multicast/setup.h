/* Changing a station's settings in two steps, so that a reload that fails changes nothing. */
#pragma once

#include "control/multicast/station.h"

struct station_change {
    bool stops, has_credentials;
    struct credentials credentials;
    struct transport *transport; /* NULL unless it starts afresh */
};

/* `rereads` is whether the identity and the revocations are to be read again. After true, call one
 * of the others: the first once `settings` are the running ones. */
bool station_prepare(struct station *station, struct event_base *events,
                     const struct settings *settings, bool rereads, struct station_change *change,
                     struct error *error);
void station_commit(struct station *station, struct station_change *change);
void station_abandon(struct station_change *change);
