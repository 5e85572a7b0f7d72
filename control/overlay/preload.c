#include "control/overlay/preload.h"

#include "cache/disk/board.h"
#include "cache/rules/freshness.h"
#include "control/overlay/overlay.h"

#define PRELOADS_AT_ONCE 64
#define PAGE_BYTES_PRELOADED_MAX (32 * MIB)

static bool is_worth_preloading(struct overlay *overlay, const struct dossier *dossier,
                                const struct article *article) {
    const struct view *view = &overlay->keeper->view;
    const struct object *rival = rival_of(view, &article->spec);
    struct sighting on_disk = directories_look(&view->arena, disks_serving(&view->arena),
                                               &article->spec.key, dossier->realm);
    return !(article->flags & ARTICLE_ELSEWHERE) && article->spec.length <= SLICE_BYTES &&
           !text_equal(article->spec.url, dossier->url) && on_disk.count == 0 &&
           (rival == NULL || !is_fresh(&rival->freshness, overlay->wall)) &&
           article_will_do(overlay, dossier->manifests[0], article) &&
           !is_drawn_for_check(overlay, dossier->manifests[0], article);
}

bool preload_some(struct overlay *overlay, struct dossier *dossier) {
    if (!overlay->settings->overlay.preload || dossier->manifest_count == 0)
        return false;
    struct manifest *index = dossier->manifests[0];
    uint64_t limit = min_of(PAGE_BYTES_PRELOADED_MAX, overlay->settings->cache.memory / 8);
    for (; dossier->preloaded < index->count && dossier->preload_count < PRELOADS_AT_ONCE;
         dossier->preloaded++) {
        const struct article *article = &index->articles[dossier->preloaded];
        struct order order = {dossier, index, article, 0, 0, 1, dossier->rtt_limit, true};
        /* The rest of HAULS_MAX is for clients. */
        if (overlay->hauls.count < HAULS_MAX / 2 &&
            dossier->preloaded_bytes + article->spec.length <= limit &&
            is_worth_preloading(overlay, dossier, article) && haul_for(overlay, &order) != NULL)
            dossier->preloaded_bytes += article->spec.length;
    }
    return dossier->preloaded < index->count;
}
