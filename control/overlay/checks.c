#include "control/overlay/checks.h"

#include "cache/rules/validation.h"
#include "control/overlay/holders.h"
#include "control/overlay/invalidation.h"
#include "control/overlay/manifest.h"
#include "control/overlay/overlay_state.h"

#define CHECK_LASTS (120 * SECOND)

enum outcome { UNDECIDED, LAPSED, PASSED, FAILED };

bool is_drawn_for_check(const struct overlay *overlay, const struct manifest *manifest,
                        const struct manifest_entry *entry) {
    uint64_t draw =
        scatter(overlay->checks.seed ^ (uint64_t)manifest->stamped) ^ entry->spec.key.halves[0];
    return scatter(draw) % CERTAINTY < overlay->settings->overlay.check;
}

void origin_check_begin(struct overlay *overlay, struct manifest *manifest,
                        const struct manifest_entry *entry) {
    struct checks *checks = &overlay->checks;
    if (checks->count == CHECKS_MAX)
        return;
    checks->each[checks->count++] = (struct origin_check){manifest, entry, overlay->now, false};
    manifest->users++;
}

static enum outcome compare(struct overlay *overlay, const struct origin_check *check,
                            const struct object *origins) {
    const struct store_handle *store = &overlay->reclaimer->store;
    const struct manifest_entry *entry = check->entry;
    struct fields offered, given;
    fields_of_head(&offered, entry->spec.head);
    fields_of_head(&given, object_head(origins));
    if (origins->status != 200 || !validators_agree(&offered, &given))
        return FAILED;
    const struct record *first = whole_record_at(store, origins, 0);
    struct blake hash = first != NULL ? blake_of_record(&store->arena, first) : entry->hashes[0];
    if (origins->available == entry->spec.length && blake_equal(&hash, &entry->hashes[0]))
        return PASSED;
    if (strong_validator(&given).len > 0 && same_representation(&offered, &given))
        holder_shun(overlay, holder_with_id(overlay, check->manifest->author),
                    "it signed for other bytes than the origin has under that validator",
                    entry->spec.url);
    return FAILED;
}

/* A refusal of this one request, or an outage, says nothing of the object. */
static enum outcome judge_report(const struct check_report *report) {
    uint16_t status = report->status;
    if (status == 304)
        return PASSED;
    if (status / 100 != 2)
        return status / 100 == 3 || status == 404 || status == 410 ? FAILED : LAPSED;
    if (report->verdict == VERDICT_STORED)
        return UNDECIDED;
    return report->verdict == VERDICT_NO_SPACE || report->verdict == VERDICT_TOO_LARGE ||
                   report->verdict == VERDICT_PARTIAL || report->verdict == VERDICT_FAILED
               ? LAPSED
               : FAILED;
}

static void end_check(struct checks *checks, struct origin_check *check) {
    manifest_release(check->manifest);
    *check = checks->each[--checks->count];
}

static void conclude(struct overlay *overlay, struct origin_check *check, enum outcome outcome) {
    const struct object *newer = rival_of(&overlay->reclaimer->store, &check->entry->spec);
    overlay_stats(overlay)->overlay_checks += outcome >= PASSED;
    overlay_stats(overlay)->overlay_checks_failed += outcome == FAILED;
    if (outcome == FAILED)
        invalidate_everywhere(overlay, check->entry->spec.url, false,
                              newer != NULL ? newer->freshness.born : overlay->wall,
                              &(uint64_t){0});
    if (outcome != UNDECIDED)
        end_check(&overlay->checks, check);
}

static void take_report(struct overlay *overlay, const struct check_report *report) {
    struct checks *checks = &overlay->checks;
    for (struct origin_check *check = checks->each; check < checks->each + checks->count; check++)
        if (!check->awaits_body && key_equal(&check->entry->spec.key, &report->key)) {
            check->awaits_body = true;
            conclude(overlay, check, judge_report(report));
            return;
        }
}

void checks_tick(struct overlay *overlay) {
    for (uint32_t i = 0; i < overlay->reclaimer->store.arena.worker_count; i++) {
        struct overlay_orders *orders = &overlay->shared->orders[i];
        for (uint32_t left = ring_count(&orders->reported); left > 0; left--) {
            take_report(overlay, RING_AT(orders->reports, orders->reported.consumed));
            ring_consume(&orders->reported, 1);
        }
    }
    for (size_t i = overlay->checks.count; i-- > 0;) {
        struct origin_check *check = &overlay->checks.each[i];
        const struct object *stored =
            check->awaits_body ? rival_of(&overlay->reclaimer->store, &check->entry->spec) : NULL;
        if (stored != NULL && is_complete_object(&stored->record))
            conclude(overlay, check, compare(overlay, check, stored));
        else if (overlay->now - check->began_at > CHECK_LASTS)
            conclude(overlay, check, LAPSED);
    }
}

void checks_clear(struct overlay *overlay) {
    while (overlay->checks.count > 0)
        end_check(&overlay->checks, overlay->checks.each);
}
