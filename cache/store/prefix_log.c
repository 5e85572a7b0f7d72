#include "cache/store/prefix_log.h"

static uint64_t group_bit(const struct arena *arena, struct text group) {
    return UINT64_C(1) << mix_text(&arena->header->seed, group) % 64;
}

static uint64_t groups_of(const struct arena *arena, const struct rules *rules, struct text host) {
    uint64_t groups = 0;
    HOST_MATCH_EACH(match, &rules->by_host, host) {
        struct text group = text_of(rule_at(rules, match.value)->ruling.group);
        groups |= group.len > 0 ? group_bit(arena, group) : 0;
    }
    return groups;
}

static void describe(struct prefix_purge *entry, const struct url *prefix) {
    struct builder start = BUILDER_ON(entry->start);
    put_origin(&start, prefix);
    entry->host_end = (uint16_t)(text_end(stored_host(built(&start))) - entry->start);
    put(&start, text_first(prefix->path, min_of(prefix->path.len - 1, start.capacity - start.len)));
    entry->len = (uint16_t)start.len;
}

void prefix_log_add(const struct arena *arena, const struct rules *rules, const struct url *prefix,
                    uint64_t namespace_id, wall_t now) {
    struct prefix_purges *log = &arena->shared->prefix_purges;
    struct prefix_purge entry = {.namespace_id = namespace_id, .groups = UINT64_MAX, .began = now};
    if (prefix != NULL) {
        entry.groups = groups_of(arena, rules, prefix->authority.host);
        describe(&entry, prefix);
    }

    uint32_t serial = __atomic_add_fetch(&log->count, 1, __ATOMIC_SEQ_CST);
    struct prefix_purge *place = &log->each[serial % PREFIX_PURGES_KEPT];
    __atomic_store_n(&place->serial, 0, __ATOMIC_SEQ_CST);
    *place = entry;
    __atomic_store_n(&place->serial, serial, __ATOMIC_SEQ_CST);
}

/* False if it is being written, or has been overwritten. */
static bool read_entry(const struct arena *arena, uint32_t serial, struct prefix_purge *entry) {
    const struct prefix_purge *place =
        &arena->shared->prefix_purges.each[serial % PREFIX_PURGES_KEPT];
    if (load_acquire(&place->serial) != serial)
        return false;
    *entry = *place;
    full_fence();
    return load_relaxed(&place->serial) == serial;
}

static bool covers(const struct arena *arena, const struct prefix_purge *entry, struct text url,
                   uint64_t namespace_id) {
    struct text start = {entry->start, entry->len}, host = stored_host(url);
    if (entry->namespace_id != ANY_NAMESPACE && entry->namespace_id != namespace_id)
        return false;
    if (!text_starts(host, TEXT("@")))
        return text_starts(url, start);
    return entry->groups & group_bit(arena, text_after(host, 1)) &&
           text_starts(text_between(text_end(host), text_end(url)),
                       text_after(start, entry->host_end));
}

bool prefix_log_covers(const struct arena *arena, uint32_t count, struct text url,
                       uint64_t namespace_id) {
    struct prefix_purge entry;
    for (uint32_t end = prefix_log_count(arena); count != end;)
        if (!read_entry(arena, ++count, &entry) || covers(arena, &entry, url, namespace_id))
            return true;
    return false;
}

/* An entry that cannot be read is passed over, as its writer may have died. */
bool prefix_log_covers_since(const struct arena *arena, wall_t time, struct text url,
                             uint64_t namespace_id) {
    uint32_t count = prefix_log_count(arena);
    struct prefix_purge entry;
    for (uint32_t back = 0; back < min_of(count, PREFIX_PURGES_KEPT); back++) {
        if (!read_entry(arena, count - back, &entry))
            continue;
        if (entry.began < time)
            return false;
        if (covers(arena, &entry, url, namespace_id))
            return true;
    }
    return count > PREFIX_PURGES_KEPT;
}
