/* What the scenarios about disks share. */
#pragma once

#include "tests/sim/harness/sim.h"

#define LASTING "Cache-Control: max-age=86400\r\n"
#define ONLY_CACHED "Cache-Control: only-if-cached\r\n"
#define MAY_PURGE(sim) sim_set(sim, "access.purge", "192.0.2.0/24")

static inline struct sim *start_with(struct drives *drives, const char *more) {
    struct sim *sim = sim_start(&(struct sim_config){.workers = 2, .drives = drives, .more = more});
    MAY_PURGE(sim);
    return sim;
}

static inline struct sim *start_on(const char *more) {
    return start_with(drives_create(1), more);
}

static inline void finish_with_drives(struct sim *sim) {
    struct drives *drives = sim->config.drives;
    sim_finish(sim);
    drives_destroy(drives);
}

/* The power fails, and the appliance starts again with empty memory. */
static inline struct sim *reboot_with(struct sim *sim, const char *more) {
    struct drives *drives = sim->config.drives;
    sim_kill(sim);
    drives_cut_power(drives);
    return start_with(drives, more);
}

static inline struct sim *reboot(struct sim *sim) {
    return reboot_with(sim, sim->config.more);
}

static inline const struct message *get(struct sim *sim, const char *path, const char *fields,
                                        const struct asset *asset) {
    return await_served(sim, client_get(sim, path, fields), asset);
}

/* Checks the bytes, and returns how many requests the origin had for them. */
static inline uint64_t get_whole(struct sim *sim, const char *path, const struct asset *asset) {
    uint64_t before = sim->origin_requests;
    EXPECT(carries(get(sim, path, "", asset), asset->id, asset->len));
    return sim->origin_requests - before;
}

static inline bool is_held(struct sim *sim, const char *path) {
    return await_reply(sim, client_get(sim, path, ONLY_CACHED))->head.status != 504;
}

static inline const struct message *purge(struct sim *sim, const char *path) {
    struct peer *client = client_open(sim, 3128);
    client_ask(client, "PURGE", path, "");
    return await_reply(sim, client);
}

/* Valid until the next call. */
static inline const char *numbered(uint64_t number) {
    static char room[32];
    struct builder path = BUILDER_ON(room);
    put_format(&path, "/%lu%c", number, '\0');
    return room;
}
