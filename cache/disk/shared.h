/* All that the planes share about disks. It lies beside the arena and lasts as long. It is vast, so
 * that a disk can be added live, but only what is used is backed by memory. */
#pragma once

#include "cache/arena/answer.h"
#include "cache/disk/directory.h"
#include "cache/store/reader.h"

#define PROMOTIONS_MAX 16384
#define DISK_PURGES_MAX 262144
#define DISK_PREFIX_PURGES_MAX 16

/* Asks for a URL's variants in one namespace, or for a slice, to be brought into memory. */
struct promotion {
    struct key key;
    uint64_t namespace_id;
    uint16_t partition; /* for a slice */
    bool is_slice, wants_answer;
};

struct disk_purge {
    struct key key;
    uint64_t namespace_id;
};

struct disk_prefix_purge {
    uint64_t namespace_id, removed; /* the latter is the control plane's answer */
    uint32_t len;
    char url[URL_MAX];
};

/* A thread area's. A purge is consumed only once no crash can undo it, which is its
 * acknowledgement, and lets the next control plane finish what one that died had begun. */
struct disk_orders {
    struct ring promoted, purged, prefixes_purged;
    struct ticket_answers answers;
    struct promotion promotions[PROMOTIONS_MAX];
    struct disk_purge purges[DISK_PURGES_MAX];
    struct disk_prefix_purge prefixes[DISK_PREFIX_PURGES_MAX];
};

enum disk_knowledge {
    DISKS_UNKNOWN, /* one is loading or absent, and might hold anything */
    DISKS_NONE,
    DISKS_KNOWN, /* the directories have all that could ever come back */
};

struct disk_shared {
    disk_set serving, listed; /* the latter have a whole directory, though they may have failed */
    uint32_t knowledge;
    uint32_t directory_count; /* that there is address space for */
    bool loading;
    bool reads_astray; /* from a disk that the settings no longer name */
    bool purges_lost;  /* set by a worker, after which no disk can be trusted */
    struct disk_orders orders[WORKERS_MAX + 1];
    struct directory directories[DISKS_MAX];
};

/* Shared with children, and with as many directories as the process's limits allow. NULL with errno
 * set if the address space cannot be had. */
struct disk_shared *disk_shared_create(void);
void disk_shared_destroy(struct disk_shared *shared);

static inline disk_set disks_serving(const struct arena *arena) {
    return load_acquire(&arena->disks->serving);
}

static inline struct disk_orders *orders_of(const struct store_handle *store) {
    return &store->arena.disks->orders[store->thread_number];
}

static inline bool slice_is_on_disk(const struct arena *arena, uint64_t body_id, uint64_t number) {
    struct key key = lasting_slice_key(arena, body_id, number);
    return disks_serving(arena) != 0 &&
           directories_look(arena, disks_serving(arena), &key, ANY_NAMESPACE).count > 0;
}

/* Of a sparse object, in memory or on a disk. */
static inline bool slice_is_held(const struct store_handle *store, const struct object *object,
                                 uint64_t number) {
    return sparse_slice(store, object, number) != NULL ||
           slice_is_on_disk(&store->arena, object->body_id, number);
}
