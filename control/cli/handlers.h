/* One function for each command. */
#pragma once

#include "cache/disk/erasure.h"
#include "control/cli/json_text.h"
#include "control/cli/protocol.h"
#include "control/config/keys.h"
#include "control/control.h"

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
    struct receipt receipt;
    struct warming *warming;
    struct volume *volume;
    uint64_t invalidation;
    struct group_name group;
};

/* For the handler that is running, which then returns its result as usual. */
void defer_reply(struct deferral deferral);

#define AS_HANDLER_DECLARATION(name, ...) handler_fn handle_##name;
CLI_COMMANDS(AS_HANDLER_DECLARATION)

/* A URL as workers would look it up. */
struct subject {
    struct url url;
    const struct site_rule *rule; /* NULL if none matches */
    struct text stored;
    struct key key;
    char room[URL_MAX];
};

bool read_subject(struct subject *subject, const struct settings *settings, struct text given,
                  struct error *error);

/* To four decimals. */
static inline json_t *json_ratio(double ratio) {
    return json_real((double)(int64_t)(ratio * 1e4 + (ratio < 0 ? -0.5 : 0.5)) / 1e4);
}

/* One value of a configuration key, as `get` shows it. */
json_t *value_json(const struct config_key *key, const void *value);
