#include "cache/store/upgrade.h"

#include "cache/store/index.h"

/* Version 1 had padding where a record now has these. */
static void upgrade_from_1(const struct arena *arena) {
    for (uint64_t slot = 0; slot < index_extent(arena); slot++) {
        struct record *record = index_record_in(arena, slot);
        if (record != NULL)
            record->fetch_time = record->partition = 0;
    }
}

/* Version 3 added optional fields after the head. An older object simply has none. */
void store_upgrade(const struct arena *arena) {
    if (arena->header->version == 1)
        upgrade_from_1(arena);
    store_release(&arena->header->version, ARENA_VERSION);
}
