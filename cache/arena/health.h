/* What the workers know of the health of origins and of their addresses. It is only advice, so
 * they write it without locks, and a server whose entry is lost counts as well. A server that has
 * never failed, and is not checked, has no entry. Thread: any. */
#pragma once

#include "cache/arena/arena.h"

#define HEALTH_SETS 65536
#define HEALTH_WAYS 4

/* The last column says whether one such fault is enough to eject a server. */
#define SERVER_FAULTS(X)                                                          \
    X(NONE, "", false)                                                            \
    X(UNRESOLVED, "its name was not resolved", true)                              \
    X(UNREACHABLE, "it refused or ignored a connection", true)                    \
    X(INSECURE, "its TLS handshake failed, or its certificate was refused", true) \
    X(SILENT, "it fell silent", true)                                             \
    X(SLOW, "it did not answer within timeouts.response", false)                  \
    X(BROKE_OFF, "it broke off or garbled a response", false)                     \
    X(STALLED, "it stalled in a body", false)                                     \
    X(STATUS, "it answered", false)

#define AS_FAULT_ID(id, words, ejects) FAULT_##id,
enum server_fault { SERVER_FAULTS(AS_FAULT_ID) };

struct health {
    alignas(CACHE_LINE) uint64_t key;
    tick_t trial_at;                 /* while it is ejected: when it may next be tried */
    tick_t returned_at;              /* when it last came back */
    tick_t check_at;                 /* when its next active check is due */
    uint16_t status;                 /* for FAULT_STATUS */
    uint8_t fault;                   /* the latest */
    uint8_t failures, failed_checks; /* each in a row */
    uint8_t ejections;               /* lately */
    bool is_ejected, fails_checks;
};

struct health_table {
    struct health sets[HEALTH_SETS][HEALTH_WAYS];
};

/* NULL if it has no entry. */
static inline struct health *health_find(const struct arena *arena, uint64_t key) {
    struct health *set = arena->health->sets[(key >> 1) % HEALTH_SETS];
    for (struct health *each = set; each < set + HEALTH_WAYS; each++)
        if (load_relaxed(&each->key) == key)
            return each;
    return NULL;
}

static inline bool is_sick(const struct health *health) {
    return health != NULL && (health->is_ejected || health->fails_checks);
}

/* For a server of a site that no longer has checks, as only a check would clear them. */
static inline void health_forget_checks(struct health *health) {
    if (health != NULL && health->fails_checks) {
        health->failed_checks = 0;
        health->fails_checks = false;
    }
}

/* Whether it is still getting only a part of its share. */
static inline bool is_returning(const struct health *health, tick_t slow_start, tick_t now) {
    return health != NULL && health->returned_at != 0 && now < health->returned_at + slow_start;
}
