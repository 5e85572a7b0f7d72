#include "control/community/own_filter.h"

/* The parent hears of a change at once, so an object need only outlast the asking. */
static const struct summary_rules rules = {
    .period = 10 * SECOND, .horizon = SECOND, .cold_hashes = DIGEST_HASHES};

static void hide(struct own_filter *own) {
    own->summary.filter.on_change = NULL;
    pusher_show(&own->child->pusher, NULL, (struct filter_shape){0});
}

static void show(struct own_filter *own) {
    struct counting *filter = &own->summary.filter;
    pusher_show(&own->child->pusher, filter->bloom.mask, own->summary.shape);
    filter->on_change = unsent_note;
    filter->context = &own->child->pusher.unsent;
}

void own_filter_stop(struct own_filter *own) {
    if (!own->running)
        return;
    hide(own);
    summary_stop(&own->summary);
    *own = (struct own_filter){.reclaimer = own->reclaimer, .child = own->child};
}

/* An orphan keeps the shape that it had, as it is about to have as many siblings again. */
static struct filter_shape shape_due(const struct own_filter *own,
                                     const struct community_settings *settings, uint64_t entries) {
    const struct child *child = own->child;
    struct filter_shape present = own->summary.shape,
                        wanted = {(uint32_t)settings->bits, (uint32_t)settings->hashes};
    if (wanted.hashes == 0 && !child_has_settled(child))
        wanted.hashes = present.hashes;
    return shape_for(entries, (uint32_t)excess(child->member_count, 1), present, wanted);
}

bool own_filter_tick(struct own_filter *own, const struct community_settings *settings, tick_t now,
                     wall_t wall) {
    struct summary *summary = &own->summary;
    struct inventory *inventory = &own->reclaimer->inventory;
    if (settings->role != ROLE_CHILD)
        own_filter_stop(own);
    if (settings->role != ROLE_CHILD || (!own->running && own->reclaimer->rescan.running))
        return false;
    if (!own->running)
        summary_start(summary, inventory, SUMMARY_FOR_MIRROR, rules,
                      shape_due(own, settings, inventory->objects), wall);
    own->running = true;
    struct filter_shape due = shape_due(own, settings, summary->entries);
    if (!summary->refilling && !shape_equal(due, summary->shape)) {
        hide(own);
        summary_refill(summary, due);
    }
    bool was_refilling = summary->refilling;
    summary_sweep(summary, now, wall);
    if (was_refilling && !summary->refilling)
        show(own);
    own->child->unpushed += was_refilling ? 0 : summary->changes;
    summary->changes = 0;
    return summary->refilling;
}
