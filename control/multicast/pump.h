/* Keeping a channel for each affinity group, and multicasting its objects as they are asked for. */
#pragma once

#include "cache/affinity/popularity.h"
#include "control/multicast/transport.h"
#include "control/replacement/ledger.h"

#define PUMPED_MAX (GROUPS_MAX + TUNED_MAX)
#define PUSHES_WAITING_MAX 4096

struct pumped_channel {
    uint64_t id, next_serial;
    struct url_prefix prefix;
    uint32_t group;
    struct conduit *conduit;
    unsigned listeners;
    uint64_t pushes, pushed_bytes;
};

struct pumping {
    struct watcher watcher;
    struct station *station;
    struct popularity popularity;
    struct groups groups;
    size_t count;
    struct pumped_channel channels[PUMPED_MAX];
    uint32_t first, end;
    struct waiting_push {
        struct key key;
        tick_t since;
    } waiting[PUSHES_WAITING_MAX];
    struct past_push {
        uint32_t name, second;
    } * past;
};

void pump_start(struct station *station);
void pump_stop(struct station *station);
void pump_note_demand(struct station *station, const struct demand *demand);
void pump_review(struct station *station);
void pump_announce(struct station *station);

/* Returns whether more are waiting. */
bool pump_send_some(struct station *station);
