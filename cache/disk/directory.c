#include "cache/disk/directory.h"

#include "cache/disk/shared.h"

#define LOOKS_MAX 4
/* A chain is a few rows long, but one that is being changed can lead anywhere. */
#define CHAIN_MAX 64

/* False if what it saw cannot be trusted. */
static bool look_once(const struct directory *directory, uint64_t hash, const struct key *key,
                      uint64_t namespace_id, struct disk_match *seen) {
    uint32_t version = load_acquire(&directory->version);
    uint32_t slot =
        load_relaxed(&directory->buckets[bucket_of(hash, load_relaxed(&directory->bucket_count))]);
    for (unsigned steps = 0; slot != 0 && steps < CHAIN_MAX; steps++) {
        const struct row *row = &directory->rows[slot - 1];
        if (key_equal(&row->key, key) &&
            (namespace_id == ANY_NAMESPACE || row->namespace_id == namespace_tag(namespace_id))) {
            seen->count++;
            seen->fresh_until = (uint32_t)max_of(seen->fresh_until, row->fresh_until);
        }
        slot = load_relaxed(&row->next);
    }
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    return slot == 0 && version % 2 == 0 && load_relaxed(&directory->version) == version;
}

struct disk_match directories_look(const struct arena *arena, disk_set disks, const struct key *key,
                                   uint64_t namespace_id) {
    uint64_t hash = directory_hash(arena, key);
    struct disk_match total = {0};
    for (disk_set left = disks; left != 0; left &= left - 1) {
        const struct directory *directory = &arena->disks->directories[__builtin_ctz(left)];
        prefetch(&directory->buckets[bucket_of(hash, load_relaxed(&directory->bucket_count))]);
    }
    for (disk_set left = disks; left != 0; left &= left - 1) {
        const struct directory *directory = &arena->disks->directories[__builtin_ctz(left)];
        struct disk_match seen = total;
        unsigned looks = 0;
        while (looks < LOOKS_MAX && !look_once(directory, hash, key, namespace_id, &seen)) {
            seen = total;
            looks++;
        }
        total = seen;
        total.unsure |= looks == LOOKS_MAX;
    }
    return total;
}
