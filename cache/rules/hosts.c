#include "cache/rules/hosts.h"

#include "cache/base/mix.h"

/* A wildcard is kept without its star: "*.example.com" as ".example.com", and "*" as "". */
struct host_entry {
    struct relative_array name;
    uint32_t value;
    uint32_t next; /* in its bucket. Entries are counted from 1, and 0 is the end. */
};

static bool host_matches(const struct host_pattern *pattern, struct text host) {
    struct text wanted = pattern_text(pattern);
    if (wanted.data[0] != '*')
        return text_equal_nocase(host, wanted);
    wanted = text_after(wanted, 1);
    return host.len > wanted.len &&
           text_equal_nocase(text_after(host, host.len - wanted.len), wanted);
}

bool host_matches_any(const struct host_pattern *patterns, size_t count, struct text host) {
    for (size_t i = 0; i < count; i++)
        if (host_matches(&patterns[i], host))
            return true;
    return false;
}

/* Only the operator adds names, so the hash needs no secret. */
static uint32_t *bucket_for(const struct host_table *table, struct text name) {
    uint64_t hash = name.len;
    for (size_t at = 0; at + 8 < name.len; at += 8)
        hash = mix(&fixed_seed, hash, lower_word(word_at(name.data + at)));
    hash = mix(&fixed_seed, hash, lower_word(last_word(name)));
    return (uint32_t *)relative_items(&table->buckets) + (hash & (table->buckets.count - 1));
}

static struct host_entry *entry_at(const struct host_table *table, uint32_t number) {
    return (struct host_entry *)relative_items(&table->entries) + number - 1;
}

bool host_table_create(struct host_table *table, struct bump_allocator space, size_t capacity) {
    *table = (struct host_table){0};
    return capacity == 0 ||
           (relative_allocate(&table->buckets, space, 2 * power_of_two_above(capacity),
                              sizeof(uint32_t)) &&
            relative_allocate(&table->entries, space, capacity, sizeof(struct host_entry)));
}

void host_table_add(struct host_table *table, struct text pattern, uint32_t value) {
    ASSERT(table->count < table->entries.count);
    bool is_wildcard = text_starts(pattern, TEXT("*"));
    struct text name = text_after(pattern, is_wildcard);
    struct host_entry *entry = entry_at(table, ++table->count);
    uint32_t *bucket = bucket_for(table, name);
    *entry = (struct host_entry){
        {(uint32_t)name.len, (int32_t)(name.data - (const char *)&entry->name)}, value, *bucket};
    *bucket = table->count;
    table->has_wildcards |= is_wildcard;
}

struct host_search host_search_for(const struct host_table *table, struct text host) {
    return (struct host_search){table, host, table->count > 0 ? *bucket_for(table, host) : 0, 0};
}

/* "a.example.com" is followed by ".example.com", ".com" and "". */
static bool shorten(struct host_search *search) {
    struct text suffix = search->suffix;
    if (!search->table->has_wildcards || suffix.len == 0)
        return false;
    const char *dot = memchr(suffix.data + 1, '.', suffix.len - 1);
    search->suffix = text_between(dot != NULL ? dot : text_end(suffix), text_end(suffix));
    search->next = *bucket_for(search->table, search->suffix);
    return true;
}

bool host_search_next(struct host_search *search) {
    do {
        while (search->next != 0) {
            const struct host_entry *entry = entry_at(search->table, search->next);
            search->next = entry->next;
            search->value = entry->value;
            if (text_equal_nocase(search->suffix,
                                  (struct text){relative_items(&entry->name), entry->name.count}))
                return true;
        }
    } while (shorten(search));
    return false;
}

struct host_search host_prefetch_entry(const struct host_table *table, struct text host) {
    struct host_search search = host_search_for(table, host);
    while (search.next == 0)
        if (!shorten(&search))
            return search;
    prefetch(entry_at(table, search.next));
    return search;
}

bool host_prefetch_name(struct host_search *search) {
    if (search->next == 0)
        return false;
    const struct host_entry *entry = entry_at(search->table, search->next);
    prefetch(relative_items(&entry->name));
    search->value = entry->value;
    return true;
}

bool host_table_find(const struct host_table *table, struct text pattern, uint32_t *value) {
    struct text name = text_after(pattern, text_starts(pattern, TEXT("*")));
    struct host_search search = host_search_for(table, name);
    bool is_found = host_search_next(&search) && search.suffix.len == name.len;
    *value = search.value;
    return is_found;
}
