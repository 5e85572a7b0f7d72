/* Host patterns, and a hash table that finds all those that match a name. A search costs one probe
 * for each label of the name, however many patterns there are. */
#pragma once

#include "cache/base/relative.h"
#include "cache/base/text.h"

/* "example.com", "*.example.com" or "*", in lower case. */
struct host_pattern {
    char text[95];
    uint8_t len;
};

static inline struct text pattern_text(const struct host_pattern *pattern) {
    return (struct text){pattern->text, pattern->len};
}

/* For a short list, which needs no table. */
bool host_matches_any(const struct host_pattern *patterns, size_t count, struct text host);

/* Maps patterns to numbers. A pattern may have several. Zeroed, it is empty. */
struct host_table {
    struct relative_array buckets, entries;
    uint32_t count;
    bool has_wildcards;
};

/* With room for so many host_table_add(). False if `space` has none. */
bool host_table_create(struct host_table *table, struct bump_allocator space, size_t capacity);

/* The table refers to the pattern's text, which must lie in the same block of memory. */
void host_table_add(struct host_table *table, struct text pattern, uint32_t value);

/* Whether it has that very pattern, and if so one of its numbers. */
bool host_table_find(const struct host_table *table, struct text pattern, uint32_t *value);

struct host_search {
    const struct host_table *table;
    struct text suffix; /* of the name; each is probed in turn */
    uint32_t next, value;
};

struct host_search host_search_for(const struct host_table *table, struct text host);

/* Sets `value` to that of the next matching pattern. Longer patterns come first. */
bool host_search_next(struct host_search *search);

/* Many searches of a large table can wait for memory together, if all take each of these steps
 * before any takes the next. The second sets the likely `value`, unless nothing can match. */
struct host_search host_prefetch_entry(const struct host_table *table, struct text host);
bool host_prefetch_name(struct host_search *search);

#define HOST_MATCH_EACH(each, table, host) \
    for (struct host_search each = host_search_for(table, host); host_search_next(&(each));)

static inline bool host_table_has(const struct host_table *table, struct text host) {
    struct host_search search = host_search_for(table, host);
    return host_search_next(&search);
}
