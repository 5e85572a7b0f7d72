#include "sim/affinity.h"

#include "cache/base/memory.h"

/* The appliance reviews four times a second, which a long log cannot afford. */
#define REVIEWS_PER_WINDOW 12

static void start(struct affinity *affinity) {
    affinity->workload.model = (struct link_model){.rate_count = 1, .rates = {KIB}};
    affinity->workload.tells_clients = true;
    popularity_init(&affinity->pump, &fixed_seed, affinity->rules.window);
    for (uint64_t i = 0; i < affinity->rules.filters; i++)
        popularity_init(&affinity->filters[i], &fixed_seed, affinity->rules.window);
}

static void activate(struct affinity *affinity, const struct url_prefix *prefix) {
    uint32_t known = affinity->prefixes.count,
             number = catalogue_add(&affinity->prefixes, prefix_text(prefix));
    MAKE_ROOM(affinity->outcomes, affinity->outcome_capacity, affinity->prefixes.count);
    if (number == known)
        affinity->outcomes[number] = (struct group_outcome){.prefix = *prefix};
    if (affinity->outcomes[number].is_active ||
        affinity->active_count == COUNT_OF(affinity->active))
        return;
    affinity->outcomes[number].is_active = true;
    affinity->active[affinity->active_count++] = number;
}

/* A group is credited with none of what a deeper one has. */
static void tune(struct affinity *affinity, uint64_t filter, tick_t now) {
    double interests[COUNT_OF(affinity->active)] = {0};
    for (size_t len = URL_PREFIX_MAX; len > 0; len--) {
        for (size_t i = 0; i < affinity->active_count; i++) {
            struct group_outcome *group = &affinity->outcomes[affinity->active[i]];
            if (group->prefix.len != len)
                continue;
            interests[i] =
                popularity_of(&affinity->filters[filter], prefix_text(&group->prefix), now);
            for (size_t other = 0; other < affinity->active_count; other++) {
                const struct url_prefix *deeper =
                    &affinity->outcomes[affinity->active[other]].prefix;
                if (deeper->len > len &&
                    text_starts(prefix_text(deeper), prefix_text(&group->prefix)))
                    interests[i] -= interests[other];
            }
            uint64_t bit = UINT64_C(1) << filter;
            bool wanted = is_worth_tuning(interests[i], group->tuned & bit, affinity->rules.light,
                                          affinity->rules.heavy);
            group->tuned = wanted ? group->tuned | bit : group->tuned & ~bit;
        }
    }
}

static void review(struct affinity *affinity, tick_t now) {
    size_t kept = 0;
    for (size_t i = 0; i < affinity->active_count; i++) {
        struct group_outcome *group = &affinity->outcomes[affinity->active[i]];
        group->lasted += min_of(now - affinity->reviewed_at, affinity->rules.window);
        group->is_active = group->tuned != 0;
        if (group->is_active)
            affinity->active[kept++] = affinity->active[i];
    }
    affinity->active_count = kept;
    affinity->reviewed_at = now;
    find_groups(&affinity->pump, affinity->rules.grouping, &affinity->groups, now);
    for (size_t i = 0; i < affinity->groups.count; i++)
        activate(affinity, &affinity->groups.each[i].prefix);
    for (uint64_t filter = 0; affinity->active_count > 0 && filter < affinity->rules.filters;
         filter++)
        tune(affinity, filter, now);
}

static struct group_outcome *group_for(struct affinity *affinity, struct text url) {
    struct group_outcome *best = NULL;
    for (size_t i = 0; i < affinity->active_count; i++) {
        struct group_outcome *group = &affinity->outcomes[affinity->active[i]];
        if (text_starts(url, prefix_text(&group->prefix)) &&
            (best == NULL || group->prefix.len > best->prefix.len))
            best = group;
    }
    return best;
}

static void push(struct affinity *affinity, struct group_outcome *group, struct spread *object,
                 uint64_t size) {
    group->pushes++;
    group->pushed_bytes += size;
    affinity->pushed_bytes += size;
    affinity->delivered_bytes +=
        size * (uint64_t)__builtin_popcountll(group->tuned & ~object->holders);
    object->holders |= group->tuned;
    object->pushed_by = (uint32_t)(group - affinity->outcomes);
}

static void play(struct affinity *affinity, struct text url, const struct visit *visit) {
    struct spread *object = &affinity->objects[visit->object];
    struct group_outcome *group = group_for(affinity, url);
    uint64_t filter = visit->client % affinity->rules.filters, bit = UINT64_C(1) << filter;
    popularity_count(&affinity->filters[filter], url, 1, visit->at);
    if (group != NULL)
        group->requests++;
    if (object->askers & bit)
        return;
    object->askers |= bit;
    affinity->first_requests++;
    affinity->first_request_bytes += visit->size;
    if (object->holders & bit) {
        affinity->first_hits++;
        affinity->first_hit_bytes += visit->size;
        affinity->outcomes[object->pushed_by].first_hits++;
        affinity->outcomes[object->pushed_by].first_hit_bytes += visit->size;
        return;
    }
    object->holders |= bit;
    popularity_count(&affinity->pump, url, 1, visit->at);
    if (group != NULL && group->tuned != 0 && visit->at >= object->resend_at) {
        push(affinity, group, object, visit->size);
        object->resend_at = visit->at + affinity->rules.resend;
    }
}

bool affinity_feed(struct affinity *affinity, const struct logged *logged) {
    char room[URL_PREFIX_MAX];
    struct builder url = BUILDER_ON(room);
    struct visit visit;
    uint32_t known = affinity->workload.urls.count;
    if (affinity->pump.tallies == NULL)
        start(affinity);
    if (!workload_add(&affinity->workload, logged, &visit))
        return false;
    MAKE_ROOM(affinity->objects, affinity->object_capacity, affinity->workload.urls.count);
    if (visit.object == known)
        affinity->objects[known] = (struct spread){0};
    put(&url, text_first(logged->site, sizeof room));
    put(&url, text_first(logged->target, sizeof room - url.len));
    if (visit.at - affinity->reviewed_at >= affinity->rules.window / REVIEWS_PER_WINDOW)
        review(affinity, visit.at);
    play(affinity, built(&url), &visit);
    return true;
}
