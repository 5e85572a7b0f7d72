#include "control/overlay/preload.h"

#include "cache/disk/shared.h"
#include "cache/rules/freshness.h"
#include "control/overlay/checks.h"
#include "control/overlay/download.h"
#include "control/overlay/overlay_state.h"

#define PRELOADS_AT_ONCE 64
#define PAGE_BYTES_PRELOADED_MAX (32 * MIB)

static bool is_worth_preloading(struct overlay *overlay, const struct group_lookup *lookup,
                                const struct manifest_entry *entry) {
    const struct store_handle *store = &overlay->reclaimer->store;
    const struct object *rival = rival_of(store, &entry->spec);
    struct disk_match on_disk = directories_look(&store->arena, disks_serving(&store->arena),
                                                 &entry->spec.key, lookup->namespace_id);
    return !(entry->flags & ENTRY_ELSEWHERE) && entry->spec.length <= SLICE_BYTES &&
           !text_equal(entry->spec.url, lookup->url) && on_disk.count == 0 &&
           (rival == NULL || !is_fresh(&rival->freshness, overlay->wall)) &&
           manifest_entry_is_usable(overlay, lookup->manifests[0], entry) &&
           !is_drawn_for_check(overlay, lookup->manifests[0], entry);
}

bool preload_some(struct overlay *overlay, struct group_lookup *lookup) {
    if (!overlay->settings->overlay.preload || lookup->manifest_count == 0)
        return false;
    struct manifest *index = lookup->manifests[0];
    uint64_t limit = min_of(PAGE_BYTES_PRELOADED_MAX, overlay->settings->cache.memory / 8);
    for (; lookup->preloaded < index->count && lookup->preload_count < PRELOADS_AT_ONCE;
         lookup->preloaded++) {
        const struct manifest_entry *entry = &index->entries[lookup->preloaded];
        struct download_order order = {lookup, index, entry, 0, 0, 1, lookup->rtt_limit, true};
        /* The rest of DOWNLOADS_MAX is for clients. */
        if (overlay->downloads.count < DOWNLOADS_MAX / 2 &&
            lookup->preloaded_bytes + entry->spec.length <= limit &&
            is_worth_preloading(overlay, lookup, entry) && download_for(overlay, &order) != NULL)
            lookup->preloaded_bytes += entry->spec.length;
    }
    return lookup->preloaded < index->count;
}
