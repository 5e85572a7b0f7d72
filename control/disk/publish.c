#include "control/disk/publish.h"

#include "control/disk/placement.h"
#include "control/disk/registry.h"
#include "control/disk/tier_state.h"
#include "control/disk/volume.h"

/* Sets `knowledge` to DISKS_UNKNOWN while the sets change, so that no worker takes a half-updated
 * set as complete. */
void tier_publish(struct tier *tier) {
    struct disk_shared *shared = tier_shared(tier);
    disk_set serving = 0, listed = 0;
    bool loading = false, astray = false, unknown = !registry_is_saved(&tier->registry);
    VOLUME_EACH(volume, tier) {
        serving |= volume->state == VOLUME_SERVING ? tier_bit_of(tier, volume) : 0;
        listed |= is_listed(volume) ? tier_bit_of(tier, volume) : 0;
        loading |= is_about_to_serve(volume);
        /* The directory on a failed disk may still list rows that we have dropped. */
        unknown |= volume->state == VOLUME_FAILED && has_unsaved_drops(volume) &&
                   !registry_has_lapsed(&tier->registry, volume->label.id);
        astray |= !volume->configured && volume->reads_under_way > 0;
    }
    if (astray != shared->reads_astray)
        store_release(&shared->reads_astray, astray);
    for (uint32_t i = 0; i < tier->registry.disks.count; i++)
        unknown |= tier_is_missing(tier, &tier->registry.disks.each[i]);
    uint32_t knowledge = unknown || loading ? DISKS_UNKNOWN
                         : listed != 0      ? DISKS_KNOWN
                                            : DISKS_NONE;
    if (serving == shared->serving && listed == shared->listed && loading == shared->loading &&
        knowledge == shared->knowledge)
        return;
    store_release(&shared->knowledge, DISKS_UNKNOWN);
    store_release(&shared->serving, serving);
    store_release(&shared->listed, listed);
    store_release(&shared->loading, loading);
    store_release(&shared->knowledge, knowledge);
}
