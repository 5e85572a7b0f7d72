#include "control/disk/placement.h"

#include "cache/base/random.h"
#include "control/disk/rows.h"
#include "control/disk/tier_state.h"

#include <math.h>

#define USUAL_INDEX_MIN (256 * MIB)

size_t tier_find(struct tier *tier, const struct key *key, struct row_ref refs[ROW_REFS_MAX]) {
    size_t count = 0;
    for (disk_set left = tier_shared(tier)->listed; left != 0; left &= left - 1) {
        struct volume *volume = &tier->volumes[__builtin_ctz(left)];
        uint64_t numbers[ROW_REFS_MAX];
        size_t found = rows_find(&volume->rows, key, numbers, ROW_REFS_MAX - count);
        for (size_t i = 0; i < found; i++)
            refs[count++] =
                (struct row_ref){volume, numbers[i], *row_at(&volume->rows, numbers[i])};
    }
    return count;
}

/* Weighted rendezvous hashing, so that adding or removing a disk moves only that disk's share. */
struct volume *tier_place(struct tier *tier, uint64_t name) {
    struct volume *best = NULL;
    double highest = 0;
    for (disk_set left = tier_shared(tier)->serving; left != 0; left &= left - 1) {
        struct volume *volume = &tier->volumes[__builtin_ctz(left)];
        double draw = ((double)(scatter(name ^ volume->label.id) >> 12) + 0.5) / 0x1p52;
        double score = (double)volume->label.size / -log(draw);
        if (volume->configured && score > highest) {
            highest = score;
            best = volume;
        }
    }
    return best;
}

uint64_t tier_row_share(const struct tier *tier, const struct volume *volume) {
    const struct settings *settings = tier->settings;
    uint64_t memory = settings->cache.disk_index != 0
                          ? settings->cache.disk_index
                          : max_of(settings->cache.memory / 4, USUAL_INDEX_MIN);
    uint64_t rows = memory / ROW_MEMORY_BYTES, total = 0;
    for (disk_set left = tier_shared(tier)->listed | tier_bit_of(tier, volume); left != 0;
         left &= left - 1)
        total += tier->volumes[__builtin_ctz(left)].label.size;
    return (uint64_t)((double)rows * (double)volume->label.size / (double)total);
}

static bool is_present(const struct tier *tier, uint64_t id) {
    VOLUME_EACH(volume, tier)
        if (is_listed(volume) && volume->label.id == id)
            return true;
    return false;
}

bool tier_is_missing(const struct tier *tier, const struct registry_entry *disk) {
    return !disk->lapsed && !is_present(tier, disk->id);
}
