#include "control/replacement/ledger.h"

/* Address space only. It has room for every record that the heap could hold. */
static size_t entries_size(const struct arena *arena) {
    return arena->header->heap_bytes / sizeof(struct slice) * sizeof(struct entry);
}

void ledger_init(struct ledger *ledger, const struct arena *arena) {
    *ledger = (struct ledger){.arena = *arena, .entries = memory_reserve(entries_size(arena))};
    pages_init(&ledger->pages, arena);
    lru_init(&ledger->policy);
    list_init(&ledger->orphans);
    list_init(&ledger->unused);
}

void ledger_destroy(struct ledger *ledger) {
    pages_destroy(&ledger->pages);
    memory_release(ledger->entries, entries_size(&ledger->arena));
}

struct entry *ledger_find(const struct ledger *ledger, const struct record *record) {
    uint32_t number = record->entry; /* may be an earlier control plane's */
    bool known = number < ledger->extent && ledger->entries[number].record == record;
    return known ? &ledger->entries[number] : NULL;
}

static void occupy(struct ledger *ledger, struct entry *entry) {
    const struct record *record = entry->record;
    struct pages *pages = &ledger->pages;
    uint32_t home = page_of(&ledger->arena, record);
    list_append(&pages->each[home].residents, &entry->in_page);
    pages_charge(pages, home, record_size(record));
    for (uint32_t i = 0; i < record_page_count(record); i++) {
        uint32_t page = record_pages(record)[i];
        if (page != NO_PAGE) {
            pages->each[page].guest = entry;
            pages_charge(pages, page, record_share_of_page(record, i));
        }
    }
}

static void vacate(struct ledger *ledger, struct entry *entry) {
    const struct record *record = entry->record;
    struct pages *pages = &ledger->pages;
    list_remove(&entry->in_page);
    pages_credit(pages, page_of(&ledger->arena, record), record_size(record));
    for (uint32_t i = 0; i < record_page_count(record); i++) {
        uint32_t page = record_pages(record)[i];
        if (page != NO_PAGE) {
            pages->each[page].guest = NULL;
            pages_credit(pages, page, record_share_of_page(record, i));
        }
    }
}

static uint64_t *count_for(struct ledger *ledger, const struct record *record) {
    return record->kind == RECORD_OBJECT ? &ledger->objects : &ledger->slices;
}

struct entry *ledger_adopt(struct ledger *ledger, struct record *record) {
    struct entry *entry = ledger_find(ledger, record);
    if (entry != NULL)
        return entry;
    entry = LIST_TAIL_ITEM(&ledger->unused, struct entry, rank);
    if (entry == NULL)
        entry = &ledger->entries[ledger->extent++];
    entry->record = record;
    entry->orphaned = false;
    record->entry = (uint32_t)(entry - ledger->entries);
    occupy(ledger, entry);
    lru_touch(&ledger->policy, &entry->rank);
    ++*count_for(ledger, record);
    return entry;
}

/* A refreshed object inherits the body of the one that it replaces. */
static bool body_has_heir(const struct arena *arena, const struct object *gone) {
    const struct key *key = &gone->record.key;
    struct index_probe probe = index_probe(arena, key);
    for (struct record *other; (other = index_next(arena, &probe, key, RECORD_OBJECT)) != NULL;)
        if (as_object(other)->body_id == gone->body_id)
            return true;
    return false;
}

static void orphan_slices(struct ledger *ledger, const struct object *gone) {
    if (gone->body_id == 0 || body_has_heir(&ledger->arena, gone))
        return;
    /* One more, as a fill that stopped may have begun a slice and put nothing in it. */
    for (uint64_t number = 0; number <= slices_for(gone->available); number++) {
        struct record *slice = index_find_slice(&ledger->arena, gone->body_id, number);
        struct entry *entry = slice != NULL ? ledger_find(ledger, slice) : NULL;
        if (entry != NULL) {
            entry->orphaned = true;
            lru_remove(&entry->rank);
            list_append(&ledger->orphans, &entry->rank);
        }
    }
}

void ledger_forget(struct ledger *ledger, struct entry *entry) {
    const struct record *record = entry->record;
    if (record->kind == RECORD_OBJECT)
        orphan_slices(ledger, as_object(record));
    vacate(ledger, entry);
    --*count_for(ledger, record);
    entry->record = NULL;
    lru_remove(&entry->rank);
    list_append(&ledger->unused, &entry->rank);
}

void ledger_note_use(struct ledger *ledger, struct entry *entry) {
    if (!entry->orphaned)
        lru_touch(&ledger->policy, &entry->rank);
}

void ledger_note_move(struct ledger *ledger, struct entry *entry, struct record *moved) {
    vacate(ledger, entry);
    entry->record = moved;
    occupy(ledger, entry);
}
