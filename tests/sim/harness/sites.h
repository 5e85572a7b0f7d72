/* Sites in a scenario. Origin number N, from 1 to 4, is 192.0.2.1:800N. */
#pragma once

#include "cache/arena/site_slots.h"
#include "tests/sim/harness/mesh.h"

#include <stdio.h>

#define SITES_PORT 81
#define ORIGIN(number) "\"http://192.0.2.1:800" #number "\""
#define SITE(name, origins, keys)                                                                  \
    "{ name = \"" #name "\"; hosts = [ \"" #name ".test\" ]; origins = ( " origins " ); " keys " " \
    "}"
#define SITES(list) "sites = ( " list " );"
#define FILMS(keys) SITES(SITE(films, ORIGIN(1), keys))

/* `url` is a host and a path. */
static inline struct peer *ask_site(struct peer *client, const char *method, const char *url,
                                    const char *fields) {
    const char *path = strchr(url, '/');
    peer_print(client, "%s %s HTTP/1.1\r\nHost: %.*s\r\n%s\r\n", method, path, (int)(path - url),
               url, fields);
    return client;
}

static inline struct peer *site_get(struct sim *sim, const char *url, const char *fields) {
    return ask_site(client_open(sim, SITES_PORT), "GET", url, fields);
}

/* Checks the bytes, and returns how many requests the origins had for them. */
static inline uint64_t site_fetch(struct sim *sim, const char *url, const char *fields,
                                  const struct asset *asset) {
    uint64_t before = sim->origin_requests;
    struct peer *client = site_get(sim, url, fields);
    EXPECT(carries(await_served(sim, client, asset), asset->id, asset->len));
    peer_close(client);
    return sim->origin_requests - before;
}

static inline const struct site *site_called(const struct sim *sim, const char *name) {
    return site_named(&sim->settings.sites, text_of(name));
}

static inline struct account account_for(const struct sim *sim, const char *name) {
    return account_total(&sim->arena, site_called(sim, name)->namespace_id);
}

static inline unsigned origin_number(const struct peer *origin) {
    return origin->conn->local.port - ORIGIN_PORT;
}
