#include "control/replacement/inventory.h"

/* Address space only. */
static size_t entries_size(const struct arena *arena) {
    return arena_records_max(arena) * sizeof(struct entry);
}

void inventory_init(struct inventory *inventory, const struct arena *arena) {
    memset(inventory, 0, sizeof *inventory);
    inventory->arena = *arena;
    inventory->entries = memory_reserve(entries_size(arena));
    pages_init(&inventory->pages, arena);
    inventory->partitions.usable = pages_usable_bytes(&inventory->pages);
    /* Inherited numbers are not reused until the rescan ends, so as many again must be free. */
    if (arena->ranks->extent > arena_records_max(arena) / 2)
        arena->ranks->extent = 0;
    inventory->extent = arena->ranks->extent;
    inventory->partitions.is_resuming = inventory->extent > 0;
    inventory->partitions.saver = (struct rank_saver){
        .saved = arena->ranks, .items = &inventory->entries->item, .stride = sizeof(struct entry)};
    list_init(&inventory->watchers);
    list_init(&inventory->set_aside);
    list_init(&inventory->loose);
    list_init(&inventory->suspects);
    list_init(&inventory->orphans);
    list_init(&inventory->cold_replicas);
    list_init(&inventory->unused);
}

void inventory_destroy(struct inventory *inventory) {
    partitions_destroy(&inventory->partitions);
    heat_destroy(&inventory->heat);
    pages_destroy(&inventory->pages);
    memory_release(inventory->entries, entries_size(&inventory->arena));
}

struct entry *inventory_find(const struct inventory *inventory, const struct record *record) {
    uint32_t number = record->entry; /* may be an earlier control plane's */
    bool known = number < inventory->extent && inventory->entries[number].record == record;
    return known ? &inventory->entries[number] : NULL;
}

static void occupy(struct inventory *inventory, struct entry *entry) {
    const struct record *record = entry->record;
    struct pages *pages = &inventory->pages;
    uint32_t home = page_of(&inventory->arena, record);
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

static void vacate(struct inventory *inventory, struct entry *entry) {
    const struct record *record = entry->record;
    struct pages *pages = &inventory->pages;
    list_remove(&entry->in_page);
    pages_credit(pages, page_of(&inventory->arena, record), record_size(record));
    for (uint32_t i = 0; i < record_page_count(record); i++) {
        uint32_t page = record_pages(record)[i];
        if (page != NO_PAGE) {
            pages->each[page].guest = NULL;
            pages_credit(pages, page, record_share_of_page(record, i));
        }
    }
}

static uint64_t *count_for(struct inventory *inventory, const struct record *record) {
    return record->kind == RECORD_OBJECT ? &inventory->objects : &inventory->slices;
}

static uint64_t footprint(const struct record *record) {
    uint64_t bytes = record_size(record);
    for (uint32_t i = 0; i < record_page_count(record); i++)
        bytes += record_pages(record)[i] != NO_PAGE ? record_share_of_page(record, i) : 0;
    return bytes;
}

static uint32_t hash_of(const struct inventory *inventory, uint64_t a, uint64_t b) {
    return (uint32_t)mix(&inventory->arena.header->seed, a, b);
}

/* Never 0, which marks a saved rank as unused. */
static uint32_t owner_mark(const struct inventory *inventory, const struct record *record) {
    return hash_of(inventory, record->key.halves[0], record->key.halves[1]) | 1;
}

static struct saved_rank *rank_of(const struct inventory *inventory, const struct entry *entry) {
    return &inventory->arena.ranks->each[entry - inventory->entries];
}

/* The entry that an earlier control plane had for the record, or NULL. */
static struct entry *inherited_entry(const struct inventory *inventory,
                                     const struct record *record) {
    if (!inventory->partitions.is_resuming || record->entry >= inventory->extent)
        return NULL;
    struct entry *entry = &inventory->entries[record->entry];
    bool is_its_own =
        entry->record == NULL && rank_of(inventory, entry)->owner == owner_mark(inventory, record);
    return is_its_own ? entry : NULL;
}

static struct entry *new_entry(struct inventory *inventory, const struct record *record) {
    struct entry *entry = LIST_TAIL_ITEM(&inventory->unused, struct entry, item.link);
    if (entry != NULL)
        list_remove(&entry->item.link);
    else
        entry = &inventory->entries[inventory->extent++];
    *rank_of(inventory, entry) = (struct saved_rank){.priority = UNPLACED};
    store_release(&rank_of(inventory, entry)->owner, owner_mark(inventory, record));
    store_release(&inventory->arena.ranks->extent, inventory->extent);
    return entry;
}

void inventory_release(struct inventory *inventory, struct entry *entry) {
    rank_of(inventory, entry)->owner = 0;
    entry->record = NULL;
    list_move_to_end(&inventory->unused, &entry->item.link);
}

static struct entry *enter(struct inventory *inventory, struct record *record) {
    struct entry *entry = inherited_entry(inventory, record);
    if (entry == NULL)
        entry = new_entry(inventory, record);
    *entry = (struct entry){.record = record};
    record->entry = (uint32_t)(entry - inventory->entries);
    occupy(inventory, entry);
    ++*count_for(inventory, record);
    return entry;
}

/* Out of its policy, and out of any list. */
static void unrank(struct inventory *inventory, struct entry *entry, bool evicted) {
    ranking_remove(&partition_of(inventory, entry)->ranking, &entry->item, evicted);
    list_remove(&entry->item.link);
}

/* Returns the bytes that they take. */
static uint64_t bind_slices(struct inventory *inventory, const struct object *object) {
    uint64_t bytes = 0;
    for (uint64_t number = 0; number < slices_for(object->available); number++) {
        struct record *slice = index_find_slice(&inventory->arena, object->body_id, number);
        if (slice == NULL || load_acquire(&slice->state) == RECORD_FILLING)
            continue;
        struct entry *entry = inventory_find(inventory, slice);
        unrank(inventory, entry != NULL ? entry : enter(inventory, slice), false);
        bytes += footprint(slice);
    }
    return bytes;
}

#define MEMO(table, about) (&(table)[(about) % COUNT_OF(table)])

/* The same each time that it is fetched. A slice's key is not, as the id of its body is new. */
static uint32_t name_of(struct inventory *inventory, const struct record *record) {
    if (record->kind == RECORD_SLICE) {
        uint32_t body = hash_of(inventory, slice_body_id(record), 0);
        const struct memo *memo = MEMO(inventory->names_by_body, body);
        return hash_of(inventory, memo->about == body ? memo->value : body, slice_number(record));
    }
    const struct object *object = as_object(record);
    uint64_t variant = mix_text(&inventory->arena.header->seed, object_variant(object));
    uint32_t name = hash_of(inventory, record->key.halves[0] ^ object->namespace_id,
                            record->key.halves[1] ^ variant);
    if (object->sparse) {
        uint32_t body = hash_of(inventory, object->body_id, 0);
        *MEMO(inventory->names_by_body, body) = (struct memo){body, name};
    }
    return name;
}

/* One whose predecessor was in use has been hot until now, though its count may have lapsed. */
static bool keeps_replica(struct inventory *inventory, const struct entry *entry) {
    const struct item *item = &entry->item;
    bool is_hot = entry->record->state == RECORD_COMPLETE &&
                  (heat_note(&inventory->heat, item->name, item->size) || item->uses > 0);
    inventory->replicas_kept += is_hot;
    return is_hot;
}

static void rank(struct inventory *inventory, struct entry *entry, bool requested) {
    const struct record *record = entry->record;
    struct item *item = &entry->item;
    item->size = footprint(record) +
                 (has_bound_slices(record) ? bind_slices(inventory, as_object(record)) : 0);
    if (record->partition == NEVER_EVICTED)
        return;
    item->name = name_of(inventory, record);
    item->fetch_time = record->fetch_time;
    item->group = partitions_find(&inventory->partitions, record->partition);
    struct ranking *ranking = &partition_of(inventory, entry)->ranking;
    if (ranking->is_resuming && rank_of(inventory, entry)->serial != 0) {
        ranking_recall(ranking, item);
        return;
    }
    /* A response that was revalidated or replaced is as popular as it was. */
    struct memo *predecessor = MEMO(inventory->uses_by_name, item->name);
    if (predecessor->about == item->name) {
        item->uses = predecessor->value;
        predecessor->value = 0;
    }
    if (record->is_replica && !keeps_replica(inventory, entry)) {
        item->used_at = inventory->now / MILLISECOND;
        list_append(&inventory->cold_replicas, &item->link);
        return;
    }
    (requested ? ranking_admit : ranking_put_back)(ranking, item, inventory->now);
}

static void tell_watchers(struct inventory *inventory, struct entry *entry,
                          enum entry_event entry_event) {
    LIST_EACH(watcher, &inventory->watchers, struct watcher, link)
        if (watcher->notice != NULL && entry->record->state == RECORD_COMPLETE)
            watcher->notice(watcher, entry, entry_event);
}

void inventory_tell_disk_only(struct inventory *inventory, struct holding holding, bool present) {
    LIST_EACH(watcher, &inventory->watchers, struct watcher, link)
        if (watcher->notice_disk_only != NULL)
            watcher->notice_disk_only(watcher, holding, present);
}

bool inventory_is_needed(struct inventory *inventory, const struct entry *entry) {
    LIST_EACH(watcher, &inventory->watchers, struct watcher, link)
        if (watcher->needs != NULL && watcher->needs(watcher, entry))
            return true;
    return false;
}

struct entry *inventory_adopt(struct inventory *inventory, struct record *record, bool requested) {
    struct entry *entry = inventory_find(inventory, record);
    if (entry != NULL)
        return entry;
    entry = enter(inventory, record);
    if (record->partition == WITH_ITS_OBJECT)
        list_append(&inventory->loose, &entry->item.link);
    else
        rank(inventory, entry, requested && record->state == RECORD_COMPLETE);
    tell_watchers(inventory, entry, ARRIVED);
    return entry;
}

struct entry *inventory_find_or_inherit(struct inventory *inventory, struct record *record) {
    if (inherited_entry(inventory, record) != NULL && index_contains(&inventory->arena, record) &&
        load_acquire(&record->state) != RECORD_FILLING)
        return inventory_adopt(inventory, record, false);
    return inventory_find(inventory, record);
}

/* A refreshed object inherits the body of the one that it replaces. NULL if there is none. */
static struct record *successor_of(const struct arena *arena, const struct object *gone) {
    const struct key *key = &gone->record.key;
    struct index_probe probe = index_probe(arena, key);
    struct record *other;
    while ((other = index_next(arena, &probe, key, RECORD_OBJECT)) != NULL &&
           (as_object(other)->body_id != gone->body_id || !is_complete_object(other)))
        continue;
    return other;
}

static void pass_on_slices(struct inventory *inventory, const struct object *gone) {
    struct record *successor = successor_of(&inventory->arena, gone);
    if (successor != NULL) {
        inventory_adopt(inventory, successor,
                        false); /* now, or a lost report would leave them unranked for good */
        return;
    }
    /* One more, as a fill that stopped may have begun a slice and put nothing in it. */
    for (uint64_t number = 0; number <= slices_for(gone->available); number++) {
        struct record *slice = index_find_slice(&inventory->arena, gone->body_id, number);
        struct entry *entry = slice != NULL ? inventory_find(inventory, slice) : NULL;
        if (entry != NULL) {
            unrank(inventory, entry, false);
            link_before(inventory->orphans.ends.next,
                        &entry->item.link); /* ahead of those still read */
        }
    }
}

void inventory_forget(struct inventory *inventory, struct entry *entry, bool evicted) {
    const struct record *record = entry->record;
    if (record->kind == RECORD_OBJECT && !evicted && entry->item.uses > 0)
        *MEMO(inventory->uses_by_name, entry->item.name) =
            (struct memo){entry->item.name, entry->item.uses};
    tell_watchers(inventory, entry, evicted ? EVICTED : REMOVED);
    unrank(inventory, entry, evicted);
    if (record->kind == RECORD_OBJECT && as_object(record)->body_id != 0)
        pass_on_slices(inventory, as_object(record));
    vacate(inventory, entry);
    --*count_for(inventory, record);
    inventory_release(inventory, entry);
}

void inventory_note_discard(struct inventory *inventory, const struct record *record) {
    pages_cool_again(&inventory->pages, page_of(&inventory->arena, record));
    for (uint32_t i = 0; i < record_page_count(record); i++)
        if (record_pages(record)[i] != NO_PAGE)
            pages_cool_again(&inventory->pages, record_pages(record)[i]);
}

void inventory_note_use(struct inventory *inventory, struct entry *entry) {
    if (entry->item.standing == UNRANKED)
        return;
    if (entry->item.uses == 0 && entry->item.group != DEFAULT_PARTITION)
        LIST_EACH(watcher, &inventory->watchers, struct watcher, link)
            if (watcher->notice_use != NULL)
                watcher->notice_use(watcher, entry);
    ranking_use(&partition_of(inventory, entry)->ranking, &entry->item, inventory->now);
}

void inventory_note_move(struct inventory *inventory, struct entry *entry, struct record *moved) {
    vacate(inventory, entry);
    entry->record = moved;
    occupy(inventory, entry);
}
