#include "cache/rules/freshness.h"
#include "cache/rules/validation.h"
#include "control/overlay/overlay.h"

#define LOOK_EVERY (20 * MILLISECOND)
#define CHECK_LASTS (120 * SECOND)
#define REPLACED_WITHIN (500 * MILLISECOND)

enum outcome { UNDECIDED, LAPSED, PASSED, FAILED };

static void notice(struct watcher *watcher, struct entry *entry, enum passage passage) {
    struct overlay *overlay = CONTAINER_OF(watcher, struct overlay, checks.watcher);
    struct checks *checks = &overlay->checks;
    const struct record *record = entry->record;
    if (checks->count == 0 || passage != REMOVED || record->kind != RECORD_OBJECT ||
        as_object(record)->freshness.lifetime != 0)
        return;
    for (struct origin_check *check = checks->each; check < checks->each + checks->count; check++)
        if (key_equal(&check->article->spec.key, &record->key))
            check->removed_at = overlay->now;
}

void checks_init(struct overlay *overlay) {
    overlay->checks.watcher.notice = notice;
    list_append(&overlay->keeper->ledger.watchers, &overlay->checks.watcher.link);
}

void origin_check_begin(struct overlay *overlay, struct manifest *manifest,
                        const struct article *article) {
    struct checks *checks = &overlay->checks;
    if (checks->count == CHECKS_MAX)
        return;
    checks->each[checks->count++] = (struct origin_check){manifest, article, overlay->now, 0};
    manifest->users++;
}

static enum outcome compare(struct overlay *overlay, const struct origin_check *check,
                            const struct object *origins) {
    const struct view *view = &overlay->keeper->view;
    const struct article *article = check->article;
    struct fields offered, given;
    fields_of_head(&offered, article->spec.head);
    fields_of_head(&given, object_head(origins));
    if (origins->status != 200 || !validators_agree(&offered, &given))
        return FAILED;
    const struct record *first = whole_record_at(view, origins, 0);
    struct blake hash = first != NULL ? blake_of_record(&view->arena, first) : article->hashes[0];
    if (origins->available == article->spec.length && blake_equal(&hash, &article->hashes[0]))
        return PASSED;
    if (strong_validator(&given).len > 0 && same_representation(&offered, &given))
        holder_shun(overlay, holder_with_id(overlay, check->manifest->author),
                    "it signed for other bytes than the origin has under that validator",
                    article->spec.url);
    return FAILED;
}

static enum outcome judge(struct overlay *overlay, const struct origin_check *check,
                          const struct object *stored) {
    if (overlay->now - check->began_at > CHECK_LASTS ||
        store_was_purged(&overlay->keeper->view, &check->article->spec.key) ||
        is_invalidated(overlay, check->manifest, check->article))
        return LAPSED;
    if (stored == NULL) /* the origin has nothing there, or nothing that may be stored */
        return check->removed_at != 0 && overlay->now - check->removed_at > REPLACED_WITHIN
                   ? FAILED
                   : UNDECIDED;
    return is_complete_object(&stored->record) && is_fresh(&stored->freshness, overlay->wall)
               ? compare(overlay, check, stored)
               : UNDECIDED;
}

static void end_check(struct checks *checks, struct origin_check *check) {
    manifest_release(check->manifest);
    *check = checks->each[--checks->count];
}

void checks_tick(struct overlay *overlay) {
    struct checks *checks = &overlay->checks;
    if (overlay->now - checks->looked_at < LOOK_EVERY)
        return;
    checks->looked_at = overlay->now;
    for (size_t i = checks->count; i-- > 0;) {
        struct origin_check *check = &checks->each[i];
        const struct object *stored = rival_of(&overlay->keeper->view, &check->article->spec);
        enum outcome outcome = judge(overlay, check, stored);
        overlay_stats(overlay)->overlay_checks += outcome >= PASSED;
        overlay_stats(overlay)->overlay_checks_failed += outcome == FAILED;
        if (outcome == FAILED)
            invalidate_everywhere(overlay, check->article->spec.url, false,
                                  stored != NULL ? stored->freshness.born : overlay->wall,
                                  &(uint64_t){0});
        if (outcome != UNDECIDED)
            end_check(checks, check);
    }
}

void checks_clear(struct overlay *overlay) {
    while (overlay->checks.count > 0)
        end_check(&overlay->checks, overlay->checks.each);
}
