/* What a worker can run short of, and who holds the most of each. dataplane/core/ledger.h keeps
 * the accounts, and docs/overload.md explains them. */
#pragma once

#include "cache/base/published.h"

/* Its name, and whether it is counted in bytes. */
#define RESOURCES(X)       \
    X(connections, false)  \
    X(buffers, true)       \
    X(large_heads, false)  \
    X(header_tables, true) \
    X(pinned_memory, true) \
    X(requests, false)     \
    X(background, false)   \
    X(disk_reads, false)   \
    X(dns_lookups, false)  \
    X(handshakes, false)   \
    X(log_space, true)

#define AS_RESOURCE_ID(name, is_bytes) RESOURCE_##name,
enum resource_id { RESOURCES(AS_RESOURCE_ID) RESOURCE_COUNT };

/* A site stands for all of its origins. */
enum side { CLIENT_SIDE, ORIGIN_SIDE, SIDE_COUNT };
enum tenant_kind { TENANT_CLIENT, TENANT_SITE, TENANT_ORIGIN, TENANT_ZONE };

#define TENANT_NAME_BYTES 64
#define HOLDERS_LISTED 8

struct tenant_row {
    uint64_t amount; /* 0 ends a list */
    uint8_t kind;
    char name[TENANT_NAME_BYTES];
};

struct resource_report {
    uint64_t limit, held;
    struct tenant_row most[SIDE_COUNT][HOLDERS_LISTED];
};

struct ledger_report {
    struct resource_report each[RESOURCE_COUNT];
};

/* In a worker's thread area. */
struct ledger_area {
    PUBLISHED(struct ledger_report) report;
    uint64_t evictions[RESOURCE_COUNT], refusals[RESOURCE_COUNT];
    uint64_t pinned_bytes; /* for the other workers, as they share the limit */
};
