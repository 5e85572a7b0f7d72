/* pool. */
#include "control/cli/handlers.h"

static json_t *member_json(const struct control *control, uint32_t number) {
    const struct pool_settings *pool = &control->settings.pool;
    const struct member_settings *member = &pool->members.each[number];
    struct peer_tally tally =
        number != pool->own
            ? peer_tally_of(&control->arena, peer_of_member(pool, number), &member->address)
            : (struct peer_tally){0};
    bool is_behind = number == pool->own ? may_lack_purges(&control->arena, &control->settings)
                                         : is_overdue(&control->arena, pool, number);
    return json_pack("{ss sI ss sb so sI sI}", "address", endpoint_name(&member->address).string,
                     "weight", (json_int_t)member->weight, "state",
                     number == pool->own       ? "self"
                     : tally.dead || is_behind ? "out"
                                               : "in",
                     "behind", is_behind, "rtt_us",
                     tally.rtt_us != 0 ? json_integer(tally.rtt_us) : json_null(), "requests",
                     (json_int_t)tally.requests, "failures", (json_int_t)tally.failures);
}

static double weight_in_use(const json_t *member) {
    return strcmp(json_string_value(json_object_get(member, "state")), "out") != 0
               ? json_number_value(json_object_get(member, "weight"))
               : 0;
}

json_t *handle_pool(struct control *control, const struct text arguments[], struct error *error) {
    (void)arguments, (void)error;
    const struct arena *arena = &control->arena;
    json_t *members = json_array(), *member;
    double total = 0;
    size_t number;
    for (uint32_t i = 0; i < control->settings.pool.members.count; i++)
        json_array_append_new(members, member_json(control, i));
    json_array_foreach(members, number, member)
        total += weight_in_use(member);
    json_array_foreach(members, number, member)
        json_object_set_new(member, "share", json_ratio(weight_in_use(member) / total));
    return json_pack("{so sI sI sI sI sI sI}", "members", members, "requests",
                     JSON_STAT(arena, pool_requests), "bytes", JSON_STAT(arena, pool_bytes),
                     "declined", JSON_STAT(arena, pool_declined), "served",
                     JSON_STAT(arena, pool_served), "replicas_kept",
                     JSON_STAT(arena, pool_replicas_kept), "replicas_dropped",
                     JSON_STAT(arena, pool_replicas_dropped));
}
