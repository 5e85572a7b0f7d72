#include "control/multicast/setup.h"

static bool has_same_network(const struct multicast_settings *a,
                             const struct multicast_settings *b) {
    return strcmp(a->interface, b->interface) == 0 && a->port == b->port && a->ttl == b->ttl &&
           address_equal(&a->addresses.address, &b->addresses.address) &&
           a->addresses.length == b->addresses.length;
}

bool station_prepare(struct station *station, struct event_base *events,
                     const struct settings *settings, bool rereads, struct station_change *change,
                     struct error *error) {
    *change = (struct station_change){.stops = true};
    if (!uses_multicast(settings))
        return true;
    change->has_credentials = rereads || station->transport == NULL;
    if (change->has_credentials && !credentials_load(&change->credentials, &settings->trust, error))
        return false;
    change->stops = station->transport == NULL ||
                    !has_same_network(&station->settings->multicast, &settings->multicast) ||
                    (rereads && !public_key_equal(&change->credentials.keys.public,
                                                  &station->credentials.keys.public));
    if (!change->stops ||
        (change->transport = transport_open(events, &settings->multicast, station, error)) != NULL)
        return true;
    station_abandon(change);
    return false;
}

void station_commit(struct station *station, struct station_change *change) {
    station_wake(station);
    if (change->stops)
        station_stop(station);
    if (change->has_credentials)
        credentials_replace(&station->credentials, &change->credentials);
    if (change->transport != NULL)
        station_start(station, change->transport);
    station_beacon_soon(station);
}

void station_abandon(struct station_change *change) {
    if (change->transport != NULL)
        change->transport->destroy(change->transport);
    credentials_release(&change->credentials);
}
