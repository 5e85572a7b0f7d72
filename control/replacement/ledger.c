#include "control/replacement/ledger.h"

/* Address space only. */
static size_t entries_size(const struct arena *arena) {
    return ledger_entries_max(arena) * sizeof(struct entry);
}

void ledger_init(struct ledger *ledger, const struct arena *arena) {
    memset(ledger, 0, sizeof *ledger);
    ledger->arena = *arena;
    ledger->entries = memory_reserve(entries_size(arena));
    pages_init(&ledger->pages, arena);
    ledger->partitions.usable = pages_usable_bytes(&ledger->pages);
    list_init(&ledger->watchers);
    list_init(&ledger->set_aside);
    list_init(&ledger->loose);
    list_init(&ledger->suspects);
    list_init(&ledger->orphans);
    list_init(&ledger->unused);
}

void ledger_destroy(struct ledger *ledger) {
    partitions_destroy(&ledger->partitions);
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

static uint64_t footprint(const struct record *record) {
    uint64_t bytes = record_size(record);
    for (uint32_t i = 0; i < record_page_count(record); i++)
        bytes += record_pages(record)[i] != NO_PAGE ? record_share_of_page(record, i) : 0;
    return bytes;
}

static struct entry *enter(struct ledger *ledger, struct record *record) {
    struct entry *entry = LIST_TAIL_ITEM(&ledger->unused, struct entry, item.link);
    if (entry != NULL)
        list_remove(&entry->item.link);
    else
        entry = &ledger->entries[ledger->extent++];
    *entry = (struct entry){.record = record};
    record->entry = (uint32_t)(entry - ledger->entries);
    occupy(ledger, entry);
    ++*count_for(ledger, record);
    return entry;
}

/* Out of its policy, and out of any list. */
static void unrank(struct ledger *ledger, struct entry *entry, bool evicted) {
    ranking_remove(&partition_of(ledger, entry)->ranking, &entry->item, evicted);
    list_remove(&entry->item.link);
}

/* Returns the bytes that they take. */
static uint64_t bind_slices(struct ledger *ledger, const struct object *object) {
    uint64_t bytes = 0;
    for (uint64_t number = 0; number < slices_for(object->available); number++) {
        struct record *slice = index_find_slice(&ledger->arena, object->body_id, number);
        if (slice == NULL || load_acquire(&slice->state) == RECORD_FILLING)
            continue;
        struct entry *entry = ledger_find(ledger, slice);
        unrank(ledger, entry != NULL ? entry : enter(ledger, slice), false);
        bytes += footprint(slice);
    }
    return bytes;
}

#define MEMO(table, about) (&(table)[(about) % COUNT_OF(table)])

static uint32_t hash_of(const struct ledger *ledger, uint64_t a, uint64_t b) {
    return (uint32_t)mix(&ledger->arena.header->seed, a, b);
}

/* The same each time that it is fetched. A slice's key is not, as the id of its body is new. */
static uint32_t name_of(struct ledger *ledger, const struct record *record) {
    if (record->kind == RECORD_SLICE) {
        uint32_t body = hash_of(ledger, slice_body_id(record), 0);
        const struct memo *memo = MEMO(ledger->names_by_body, body);
        return hash_of(ledger, memo->about == body ? memo->value : body, slice_number(record));
    }
    const struct object *object = as_object(record);
    uint64_t variant = mix_text(&ledger->arena.header->seed, object_variant(object));
    uint32_t name =
        hash_of(ledger, record->key.halves[0] ^ object->realm, record->key.halves[1] ^ variant);
    if (object->sparse) {
        uint32_t body = hash_of(ledger, object->body_id, 0);
        *MEMO(ledger->names_by_body, body) = (struct memo){body, name};
    }
    return name;
}

static void rank(struct ledger *ledger, struct entry *entry, bool requested) {
    const struct record *record = entry->record;
    struct item *item = &entry->item;
    item->size =
        footprint(record) + (has_bound_slices(record) ? bind_slices(ledger, as_object(record)) : 0);
    if (record->partition == NEVER_EVICTED)
        return;
    item->name = name_of(ledger, record);
    item->fetch_time = record->fetch_time;
    item->group = partitions_find(&ledger->partitions, record->partition);
    /* A response that was revalidated or replaced is as popular as it was. */
    struct memo *predecessor = MEMO(ledger->uses_by_name, item->name);
    if (predecessor->about == item->name) {
        item->uses = predecessor->value;
        predecessor->value = 0;
    }
    (requested ? ranking_admit : ranking_put_back)(&partition_of(ledger, entry)->ranking, item,
                                                   ledger->now);
}

static void tell_watchers(struct ledger *ledger, struct entry *entry, enum passage passage) {
    LIST_EACH(watcher, &ledger->watchers, struct watcher, link)
        if (watcher->notice != NULL && entry->record->state == RECORD_COMPLETE)
            watcher->notice(watcher, entry, passage);
}

void ledger_tell_annexed(struct ledger *ledger, struct holding holding, bool present) {
    LIST_EACH(watcher, &ledger->watchers, struct watcher, link)
        if (watcher->notice_annexed != NULL)
            watcher->notice_annexed(watcher, holding, present);
}

bool ledger_is_needed(struct ledger *ledger, const struct entry *entry) {
    LIST_EACH(watcher, &ledger->watchers, struct watcher, link)
        if (watcher->needs != NULL && watcher->needs(watcher, entry))
            return true;
    return false;
}

struct entry *ledger_adopt(struct ledger *ledger, struct record *record, bool requested) {
    struct entry *entry = ledger_find(ledger, record);
    if (entry != NULL)
        return entry;
    entry = enter(ledger, record);
    if (record->partition == WITH_ITS_OBJECT)
        list_append(&ledger->loose, &entry->item.link);
    else
        rank(ledger, entry, requested && record->state == RECORD_COMPLETE);
    tell_watchers(ledger, entry, ARRIVED);
    return entry;
}

/* A refreshed object inherits the body of the one that it replaces. NULL if there is none. */
static struct record *heir_of(const struct arena *arena, const struct object *gone) {
    const struct key *key = &gone->record.key;
    struct index_probe probe = index_probe(arena, key);
    struct record *other;
    while ((other = index_next(arena, &probe, key, RECORD_OBJECT)) != NULL &&
           (as_object(other)->body_id != gone->body_id || !is_complete_object(other)))
        continue;
    return other;
}

static void bequeath_slices(struct ledger *ledger, const struct object *gone) {
    struct record *heir = heir_of(&ledger->arena, gone);
    if (heir != NULL) {
        ledger_adopt(ledger, heir,
                     false); /* now, or a lost report would leave them unranked for good */
        return;
    }
    /* One more, as a fill that stopped may have begun a slice and put nothing in it. */
    for (uint64_t number = 0; number <= slices_for(gone->available); number++) {
        struct record *slice = index_find_slice(&ledger->arena, gone->body_id, number);
        struct entry *entry = slice != NULL ? ledger_find(ledger, slice) : NULL;
        if (entry != NULL) {
            unrank(ledger, entry, false);
            link_before(ledger->orphans.ends.next,
                        &entry->item.link); /* ahead of those still read */
        }
    }
}

void ledger_forget(struct ledger *ledger, struct entry *entry, bool evicted) {
    const struct record *record = entry->record;
    if (record->kind == RECORD_OBJECT && !evicted && entry->item.uses > 0)
        *MEMO(ledger->uses_by_name, entry->item.name) =
            (struct memo){entry->item.name, entry->item.uses};
    tell_watchers(ledger, entry, evicted ? EVICTED : REMOVED);
    unrank(ledger, entry, evicted);
    if (record->kind == RECORD_OBJECT && as_object(record)->body_id != 0)
        bequeath_slices(ledger, as_object(record));
    vacate(ledger, entry);
    --*count_for(ledger, record);
    entry->record = NULL;
    list_append(&ledger->unused, &entry->item.link);
}

void ledger_note_discard(struct ledger *ledger, const struct record *record) {
    pages_cool_again(&ledger->pages, page_of(&ledger->arena, record));
    for (uint32_t i = 0; i < record_page_count(record); i++)
        if (record_pages(record)[i] != NO_PAGE)
            pages_cool_again(&ledger->pages, record_pages(record)[i]);
}

void ledger_note_use(struct ledger *ledger, struct entry *entry) {
    if (entry->item.standing == UNRANKED)
        return;
    if (entry->item.uses == 0 && entry->item.group != DEFAULT_PARTITION)
        LIST_EACH(watcher, &ledger->watchers, struct watcher, link)
            if (watcher->notice_use != NULL)
                watcher->notice_use(watcher, entry);
    ranking_use(&partition_of(ledger, entry)->ranking, &entry->item, ledger->now);
}

void ledger_note_move(struct ledger *ledger, struct entry *entry, struct record *moved) {
    vacate(ledger, entry);
    entry->record = moved;
    occupy(ledger, entry);
}
