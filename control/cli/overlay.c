/* overlay, and overlay find. */
#include "cache/base/clock.h"
#include "control/cli/handlers.h"
#include "control/purges/subject.h"

#include <stdlib.h>

#define GROUPS_SHOWN 20
#define FIND_WAIT (5 * SECOND)

static const char *standing_of(const struct overlay *overlay, const struct holder *holder) {
    if (holder->shunned_until > overlay->now)
        return "shunned";
    if (holder->absent_until > overlay->now)
        return "absent";
    return holder_is_usable(overlay, holder) ? "usable" : "revoked";
}

static json_t *holder_json(const struct overlay *overlay, const struct holder *holder) {
    return json_pack("{ss ss ss sI sI sI}", "name", holder->certificate.name, "address",
                     endpoint_name(&holder->endpoint).string, "state", standing_of(overlay, holder),
                     "rtt_us", (json_int_t)holder->rtt, "bytes_per_second",
                     (json_int_t)holder_rate(overlay, holder), "fetched_bytes",
                     (json_int_t)holder->fetched_bytes);
}

/* Those that are not measured come last. */
static int by_distance(const void *a, const void *b) {
    uint32_t first = (*(const struct holder *const *)a)->rtt - 1,
             second = (*(const struct holder *const *)b)->rtt - 1;
    return (first > second) - (first < second);
}

static json_t *holders_json(const struct overlay *overlay, const struct holder *holders[],
                            size_t count) {
    json_t *list = json_array();
    qsort(holders, count, sizeof(const struct holder *), by_distance);
    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, holder_json(overlay, holders[i]));
    return list;
}

static json_t *neighbours_json(const struct overlay *overlay) {
    const struct holder *known[HOLDERS_KNOWN_MAX];
    size_t count = 0;
    for (size_t i = 0; i < HOLDERS_KNOWN_MAX; i++)
        if (overlay->holders.each[i].id != 0)
            known[count++] = &overlay->holders.each[i];
    return holders_json(overlay, known, count);
}

static int by_worth(const void *a, const void *b) {
    uint64_t first = (*(const struct overlay_group *const *)a)->worth,
             second = (*(const struct overlay_group *const *)b)->worth;
    return (first < second) - (first > second);
}

static json_t *groups_json(const struct overlay *overlay) {
    const struct overlay_group *joined[OVERLAY_GROUPS_MAX];
    size_t count = 0, pages = 0;
    json_t *best = json_array();
    GROUP_EACH(group, &overlay->groups) {
        joined[count] = group;
        count += group->is_member;
        pages += group->is_member && group->indexed_count > 0;
    }
    qsort(joined, count, sizeof(const struct overlay_group *), by_worth);
    for (size_t i = 0; i < min_of(count, GROUPS_SHOWN); i++)
        json_array_append_new(best, json_pack("{so sI sI}", "url", json_text(joined[i]->own.url),
                                              "bytes", (json_int_t)joined[i]->offered_bytes,
                                              "resources", (json_int_t)joined[i]->indexed_count));
    return json_pack("{sI sI sI so}", "joined", (json_int_t)count, "pages", (json_int_t)pages,
                     "candidates", (json_int_t)(overlay->groups.count - count), "largest", best);
}

static int ascending(const void *a, const void *b) {
    return (*(const uint32_t *)a > *(const uint32_t *)b) -
           (*(const uint32_t *)a < *(const uint32_t *)b);
}

static json_t *lookups_json(const struct control *control) {
    const struct arena *arena = &control->arena;
    const struct group_lookups *lookups = &control->overlay->lookups;
    uint32_t times[COUNT_OF(lookups->lookup_times)];
    size_t count = min_of(lookups->lookup_count, COUNT_OF(times));
    memcpy(times, lookups->lookup_times, sizeof times);
    qsort(times, count, sizeof *times, ascending);
    return json_pack(
        "{sI sI sI sI sI sI sI sI}", "made", JSON_STAT(arena, overlay_lookups), "found",
        JSON_STAT(arena, overlay_lookups_found), "late", JSON_STAT(arena, overlay_lookups_late),
        "refused", JSON_STAT(arena, overlay_refused), "avoided", JSON_STAT(arena, overlay_avoided),
        "skipped", JSON_STAT(arena, overlay_skipped), "median_us", (json_int_t)times[count / 2],
        "p90_us", (json_int_t)times[count * 9 / 10]);
}

static json_t *savings_json(const struct control *control) {
    const struct arena *arena = &control->arena;
    json_int_t bytes = JSON_STAT(arena, overlay_bytes),
               all = bytes + JSON_STAT(arena, origin_bytes) + JSON_STAT(arena, peer_bytes);
    return json_pack("{sI sI sI so sI}", "hits", JSON_STAT(arena, overlay_hits), "preloads",
                     JSON_STAT(arena, overlay_preloads), "bytes", bytes, "share",
                     json_ratio(all > 0 ? (double)bytes / (double)all : 0), "served",
                     JSON_STAT(arena, overlay_served));
}

static enum reply_state await_holders(struct control *control, struct deferral *deferral,
                                      json_t *result, struct error *error) {
    struct overlay *overlay = control->overlay;
    const struct group_lookup *lookup = group_lookup_named(overlay, &deferral->group);
    const struct holder *holders[HOLDERS_MAX];
    size_t count = 0;
    fail(error, "the overlay was stopped meanwhile");
    if (lookup == NULL)
        return REPLY_FAILED;
    for (unsigned slot = 0; slot < lookup->member_count; slot++)
        if (group_lookup_holder(overlay, lookup, slot) != NULL)
            holders[count++] = group_lookup_holder(overlay, lookup, slot);
    /* Dead nodes delay the end of a look-up, and not its result. */
    if ((count > 0 ? group_lookup_is_growing(overlay, lookup) : lookup->is_searching) &&
        clock_ticks() - deferral->since < FIND_WAIT)
        return REPLY_PENDING;
    const struct overlay_group *own = group_named(overlay, &deferral->group);
    json_object_set_new(result, "here", json_boolean(own != NULL && own->is_member));
    json_object_set_new(result, "found_after_us",
                        lookup->found_at != 0
                            ? json_integer((json_int_t)(lookup->found_at - lookup->searched_at))
                            : json_null());
    json_object_set_new(result, "holders", holders_json(overlay, holders, count));
    return REPLY_DONE;
}

static json_t *find(struct control *control, struct text url, struct text port,
                    struct error *error) {
    struct subject subject;
    uint64_t number = 0;
    text_to_number(port, &number);
    const struct listener *listener =
        port.len > 0 ? listener_on(&control->settings, number <= UINT16_MAX ? (uint16_t)number : 0)
                     : listener_for_members(&control->settings);
    if (listener == NULL) {
        fail(error, "no listener has that port");
        return NULL;
    }
    if (!read_subject(&subject, &control->settings, url, error))
        return NULL;
    if (!control->overlay->is_joined) {
        fail(error, uses_overlay(&control->settings) ? "no member of the overlay answers"
                                                     : "there is no overlay; see overlay.networks");
        return NULL;
    }
    if (port.len > 0 || subject.site == NULL)
        subject_move(&subject, &control->settings,
                     site_for(&control->settings, listener, subject.url.authority.host));
    struct group_lookup *lookup =
        group_lookup_open(control->overlay, namespace_of(subject.site), subject.stored, NULL);
    if (lookup == NULL) {
        fail(error, "too many look-ups are under way");
        return NULL;
    }
    defer_reply((struct deferral){.poll = await_holders, .group = lookup->name});
    return json_pack("{so}", "url", json_text(subject.stored));
}

json_t *handle_overlay(struct control *control, const struct text arguments[],
                       struct error *error) {
    const struct overlay *overlay = control->overlay;
    if (text_equal(arguments[0], TEXT("find")) && arguments[1].len > 0)
        return find(control, arguments[1], arguments[2], error);
    if (arguments[0].len > 0) {
        fail(error, "overlay takes nothing, or find URL");
        return NULL;
    }
    return json_pack("{ss ss so so so so}", "state",
                     overlay->dht == NULL ? "off"
                     : overlay->is_joined ? "joined"
                                          : "alone",
                     "name", control->settings.overlay.name, "neighbours", neighbours_json(overlay),
                     "groups", groups_json(overlay), "lookups", lookups_json(control), "savings",
                     savings_json(control));
}
