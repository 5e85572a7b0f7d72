/* One function for each command. Thread: the control plane's, so one that has to wait for long
 * defers its reply. */
#pragma once

#include "cache/disk/purge.h"
#include "control/cli/json_text.h"
#include "control/cli/protocol.h"
#include "control/config/keys.h"
#include "control/plane/plane.h"

#include <jansson.h>

/* Returns the result, or NULL with `error` set. An argument that was not given is empty. */
typedef json_t *handler_fn(struct control *control, const struct text arguments[],
                           struct error *error);

enum reply_state { REPLY_PENDING, REPLY_DONE, REPLY_FAILED };

/* A reply that has to wait. `poll` is called at each tick, and completes the handler's result. */
struct deferral {
    enum reply_state (*poll)(struct control *control, struct deferral *deferral, json_t *result,
                             struct error *error);
    void (*abandon)(struct control *control,
                    struct deferral *deferral); /* optional: the client has gone */
    tick_t since;
    struct change *change;
    struct purge *purge;
    struct clearing *clearing;
    uint64_t pool_position; /* that members are to confirm; 0 if they are not told */
    bool awaits_overlay;
    struct prefetch_order *order;
    struct volume *volume;
    uint64_t invalidation;
    struct group_name group;
};

/* For the handler that is running, which then returns its result as usual. */
void defer_reply(struct deferral deferral);

/* Defers the reply until the change has been applied, and returns `result`. If `change` is NULL it
 * frees that, and returns NULL. */
json_t *reply_after_change(struct change *change, json_t *result);

#define AS_HANDLER_DECLARATION(name, ...) handler_fn handle_##name;
CLI_COMMANDS(AS_HANDLER_DECLARATION)

/* A counter's total, for json_pack()'s "I". */
#define JSON_STAT(arena, name) ((json_int_t)ARENA_STAT(arena, name))

/* One value of a configuration key, as `get` shows it. */
json_t *value_json(const struct config_key *key, const void *value);

/* NULL, with the nearest name in `error`, if there is none. */
const struct site *find_site(const struct settings *settings, struct text name,
                             struct error *error);

/* So many sites as `sites` shows them: those with a sick origin, and then the busiest. */
json_t *leading_sites_json(const struct control *control, size_t most);

/* Over all workers. It is dead if all of them find it so, and its round trip is the least. */
struct peer_tally peer_tally_of(const struct arena *arena, uint32_t place,
                                const struct endpoint *address);

/* The list that `resources` shows. */
json_t *resources_json(const struct arena *arena);
