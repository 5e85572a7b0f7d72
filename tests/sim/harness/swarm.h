/* Simulated appliances in one overlay, with a table that a test can see and meddle with. Member N,
 * from 0, is at 192.0.2.1(N+1) for the others, whose hosts pass its requests on. */
#pragma once

#include "control/overlay/overlay.h"
#include "tests/sim/harness/sim.h"

#define SWARM_MAX 4
#define TABLE_MAX 1024
#define ON_PAGE "Referer: " ORIGIN_URL "/page-900\r\n"

enum conduct { HONEST, LIES, SILENT, STALLS /* after giving its manifests */ };

struct swarm_node {
    struct dht dht;
    struct swarm *swarm;
    struct sim *sim;
    struct overlay *overlay; /* NULL while its control plane is down */
    enum conduct conduct;
    bool is_cut_off; /* from the table */
    size_t told, tellable;
    struct dht_event events[4 * TABLE_MAX];
    unsigned served; /* requests for objects */
};

struct swarm {
    unsigned count;
    struct swarm_node each[SWARM_MAX];
    struct key_pair authority;
    size_t value_count;
    struct table_value {
        struct group_name name;
        size_t len;
        char bytes[DHT_VALUE_MAX];
    } values[TABLE_MAX];

    /* The origin. An object's size ends its path, as in /a-100. */
    uint64_t version, origin_requests, origin_bytes;
    const char *fields;
    bool ignores_ranges;
    uint16_t status; /* of every answer, if it is not 0 */
};

/* `overlay_keys` go in each member's `overlay`. */
struct swarm *swarm_start(unsigned count, const char *overlay_keys);
void swarm_finish(struct swarm *swarm);
void swarm_advance(struct swarm *swarm, tick_t span);
void swarm_set(struct swarm *swarm, unsigned member, const char *key, const char *value);

void swarm_node_kill_control(struct swarm_node *swarm_node);
void swarm_node_start_control(struct swarm_node *swarm_node);

/* As anybody could. */
void swarm_put(struct swarm *swarm, const struct group_name *name, struct text bytes);

struct asset swarm_asset(const struct swarm *swarm, const char *path);
const struct message *swarm_await(struct swarm *swarm, struct peer *client);

/* Checks the body. Returns how many requests the origin had meanwhile. */
uint64_t swarm_get(struct swarm *swarm, unsigned member, const char *path, const char *fields);

/* Also waits until it has joined the group. */
void swarm_hold(struct swarm *swarm, unsigned member, const char *path);

#define AT(swarm, member, name) STAT((swarm)->each[member].sim, name)
