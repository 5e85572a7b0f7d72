#include "control/disk/saver.h"

#include "control/disk/appender.h"
#include "control/disk/format.h"
#include "control/disk/health.h"
#include "control/disk/placement.h"
#include "control/disk/tier_state.h"
#include "control/disk/volume.h"

#include <stdlib.h>

#define NAMES_REMEMBERED (4 * MIB)
#define SAVES_QUEUED_MAX 262144 /* for each disk */
#define QUEUED_BYTES_MAX GIB
#define BYTES_PER_TICK (8 * MIB)
#define STEPS_PER_TICK 2048
#define IDLE_SWEEP_STEPS 32 /* for each millisecond */
/* Sweeps seldom review the copies on disk: each look is a CPU cache miss, and copies age only as
 * fast as their disk is written. */
#define REVIEW_EVERY (30 * SECOND)
#define REVIEWS_PER_LAP 64
#define REWRITE_CREDIT_SHARE 16 /* of a disk's size, at most */

_Static_assert(DISKS_MAX <= 1 << 5, "struct save has five bits for a disk");

enum state { PASSED_OVER, OWED, QUEUED, SAVED };

static struct inventory *inventory_of(const struct saver *saver) {
    return &saver->tier->reclaimer->inventory;
}

static struct save *save_of(const struct saver *saver, const struct entry *entry) {
    return &saver->saves[entry - inventory_of(saver)->entries];
}

static void set_state(struct saver *saver, const struct entry *entry, enum state state) {
    struct save *save = save_of(saver, entry);
    saver->owed += (state == OWED) - (save->state == OWED);
    uint64_t change = entry->item.size * (uint64_t)((state == QUEUED) - (save->state == QUEUED));
    saver->queued_bytes += change;
    saver->queues[save->disk].bytes += change;
    save->state = state;
    save->was_saved |= state == SAVED;
    if (state == SAVED)
        save->uses = (uint8_t)entry->item.uses;
}

/* False for a slice that is bound to its object, which is saved along with the object. */
static bool is_saved_by_itself(const struct record *record) {
    return record != NULL && record->state == RECORD_COMPLETE && !record->is_replica &&
           record->partition <= PARTITION_TAG_MAX;
}

static uint64_t bound_slices(const struct record *record) {
    return has_bound_slices(record) ? slices_for(as_object(record)->available) : 0;
}

/* Keeps a whole body on one disk, so that losing any other disk does not break it. */
static struct volume *volume_for(const struct saver *saver, const struct record *record) {
    uint64_t body_id =
        record->kind == RECORD_SLICE ? slice_body_id(record) : as_object(record)->body_id;
    return tier_place(saver->tier, body_id != 0 ? lasting_body_id(tier_arena(saver->tier), body_id)
                                                : record->key.halves[0]);
}

enum copy { COPY_NONE, COPY_OLD, COPY_GOOD };

static enum copy grade(const struct row_ref *ref) {
    if (ref->volume->state != VOLUME_SERVING)
        return COPY_NONE;
    return row_is_old(ref->volume, row_at(&ref->volume->rows, ref->number)) ? COPY_OLD : COPY_GOOD;
}

/* Grades the best copy on disk with the row's key and variant. It does not compare contents. */
static enum copy copy_of(const struct saver *saver, const struct row *row) {
    struct row_ref refs[ROW_REFS_MAX];
    enum copy best = COPY_NONE;
    for (size_t count = tier_find(saver->tier, &row->key, refs); count-- > 0;)
        if (rows_exclude(row, &refs[count].row))
            best = (enum copy)max_of(best, grade(&refs[count]));
    return best;
}

/* Drops the copies with the row's key and variant, except those identical to `keep`. Also drops
 * variants past VARIANTS_MAX. Returns how many it dropped. */
static unsigned drop_copies(struct saver *saver, const struct row *row, const struct record *keep) {
    struct row_ref refs[ROW_REFS_MAX];
    struct image image = {.count = 0};
    unsigned dropped = 0, others = 0;
    for (size_t count = tier_find(saver->tier, &row->key, refs), i = 0; i < count; i++) {
        bool excluded = rows_exclude(row, &refs[i].row);
        if (excluded && keep != NULL && image.count == 0)
            image_of(&image, tier_arena(saver->tier), keep);
        bool is_same = keep != NULL && excluded && rows_have_same_bytes(&refs[i].row, &image.row);
        if (excluded ? !is_same : ++others >= VARIANTS_MAX) {
            row_ref_drop(&refs[i]);
            dropped++;
        }
    }
    return dropped;
}

static enum copy copy_of_all(const struct saver *saver, const struct record *record) {
    const struct arena *arena = tier_arena(saver->tier);
    struct row row = row_naming(arena, record);
    enum copy copy = copy_of(saver, &row);
    if (bound_slices(record) == 0)
        return copy;
    row = (struct row){.key = lasting_slice_key(arena, as_object(record)->body_id, 0)};
    return (enum copy)min_of(copy, copy_of(saver, &row));
}

/* It is owed instead if its disk's queue is full. A single object may exceed the byte limit. */
static void enqueue(struct saver *saver, const struct entry *entry) {
    const struct tier *tier = saver->tier;
    const struct volume *volume = volume_for(saver, entry->record);
    uint64_t limit = min_of(tier->settings->cache.memory / 8 * 5, QUEUED_BYTES_MAX);
    set_state(saver, entry, OWED);
    if (volume == NULL)
        return;
    struct save_queue *queue = &saver->queues[volume - tier->volumes];
    if (queue->end - queue->first == SAVES_QUEUED_MAX || queue->bytes >= tier_share_of(tier, limit))
        return;
    if (queue->entries == NULL)
        queue->entries = memory_zeroed(SAVES_QUEUED_MAX, sizeof *queue->entries);
    queue->entries[queue->end++ % SAVES_QUEUED_MAX] =
        (uint32_t)(entry - inventory_of(saver)->entries);
    save_of(saver, entry)->disk = (uint8_t)(volume - tier->volumes);
    set_state(saver, entry, QUEUED);
}

/* Such an object is always saved: it is small, and its slices on disk are useless without it. */
static bool is_head_of_saved_slices(const struct saver *saver, const struct record *record) {
    const struct object *object = as_object(record);
    return record->kind == RECORD_OBJECT && object->body_id != 0 &&
           (object->sparse || slice_is_on_disk(tier_arena(saver->tier), object->body_id, 0));
}

static bool is_prefetched(const struct saver *saver, const struct record *record) {
    const struct prefetch_order *each = tier_arena(saver->tier)->shared->prefetch_orders.each;
    for (size_t i = 0; i < PREFETCHES_MAX; i++)
        if (record->kind == RECORD_OBJECT ? key_equal(&each[i].key, &record->key)
                                          : load_relaxed(&each[i].body_id) == slice_body_id(record))
            return true;
    return false;
}

static bool is_admitted(const struct saver *saver, const struct entry *entry, bool is_reused) {
    if (is_head_of_saved_slices(saver, entry->record))
        return true;
    const struct volume *volume = volume_for(saver, entry->record);
    uint64_t admission = saver->tier->settings->cache.disk_admission;
    if (volume == NULL)
        return is_reused || admission != ADMIT_REUSED;
    if (entry->record->kind == RECORD_OBJECT &&
        as_object(entry->record)->freshness.flags & PUSHED && entry->item.uses == 0)
        return false; /* otherwise unwanted pushes could flush the disks */
    bool has_plenty = volume->write_credit > (double)volume_daily_writes(volume) / 2;
    return volume->write_credit > 0 &&
           (is_reused || admission == ADMIT_ALL || (admission == ADMIT_AUTO && has_plenty));
}

static uint64_t rewrite_credit_max(const struct volume *volume) {
    return volume->label.size / REWRITE_CREDIT_SHARE;
}

/* All of it must have been earned, unless it is larger than can be. */
static bool may_rewrite(const struct volume *volume, const struct record *record) {
    uint64_t bytes = bound_slices(record) > 0 ? as_object(record)->available : record->length;
    return volume == NULL || !appender_is_nearly_full(volume) ||
           volume->rewrite_credit >= (int64_t)clamp(bytes, 1, rewrite_credit_max(volume));
}

static void account_for_write(struct volume *volume, uint32_t length, bool is_rewrite) {
    if (is_rewrite)
        volume->rewrite_credit -= length;
    else if (volume->rewrite_credit < (int64_t)rewrite_credit_max(volume))
        volume->rewrite_credit += length;
}

/* Remembers the name, and returns whether it was seen before. */
static bool remember(struct saver *saver, uint32_t name) {
    uint16_t *slot = &saver->names[name % NAMES_REMEMBERED], tag = (uint16_t)(name >> 16) | 1;
    bool known = *slot == tag;
    *slot = tag;
    return known;
}

static bool has_been_used(const struct saver *saver, const struct entry *entry) {
    return save_of(saver, entry)->uses != (uint8_t)entry->item.uses ||
           entry->item.uses == UINT16_MAX;
}

static void take_arrival(struct saver *saver, struct entry *entry) {
    const struct record *record = entry->record;
    bool is_object = record->kind == RECORD_OBJECT;
    struct row row = row_naming(tier_arena(saver->tier), record);
    bool is_restored = is_object && as_object(record)->freshness.flags & FROM_DISK;
    bool replaces = is_object && !is_restored && drop_copies(saver, &row, record) > 0;
    enum copy copy = copy_of_all(saver, record);
    bool is_reused = replaces || copy != COPY_NONE || entry->item.uses > 0;
    save_of(saver, entry)->was_saved = false;
    if (copy == COPY_GOOD || (copy == COPY_OLD && !may_rewrite(volume_for(saver, record), record)))
        set_state(saver, entry, SAVED);
    else if (is_admitted(saver, entry, is_reused) ||
             is_admitted(saver, entry,
                         remember(saver, entry->item.name) || is_prefetched(saver, record)))
        enqueue(saver, entry);
    else
        tier_stats(saver->tier)->disk_not_admitted++;
}

static void notice(struct watcher *watcher, struct entry *entry, enum entry_event entry_event) {
    struct saver *saver = CONTAINER_OF(watcher, struct saver, watcher);
    const struct record *record = entry->record;
    enum state state = save_of(saver, entry)->state;
    if (!is_saved_by_itself(record))
        return;
    if (entry_event == ARRIVED) {
        take_arrival(saver, entry);
        return;
    }
    /* Drop outdated copies now: their disk may still have been loading when this object arrived. */
    if (record->kind == RECORD_OBJECT && (entry_event == REMOVED || state != SAVED)) {
        struct row row = row_naming(tier_arena(saver->tier), record);
        drop_copies(saver, &row, entry_event == EVICTED ? record : NULL);
    }
    tier_stats(saver->tier)->disk_behind += entry_event == EVICTED &&
                                            (state == OWED || state == QUEUED) &&
                                            disks_serving(tier_arena(saver->tier)) != 0;
    set_state(saver, entry, PASSED_OVER);
}

static bool has_copy(struct watcher *watcher, const struct entry *entry) {
    const struct saver *saver = CONTAINER_OF(watcher, struct saver, watcher);
    return slice_is_on_disk(tier_arena(saver->tier), slice_body_id(entry->record),
                            slice_number(entry->record));
}

static bool needs(struct watcher *watcher, const struct entry *entry) {
    const struct saver *saver = CONTAINER_OF(watcher, struct saver, watcher);
    const struct save *save = save_of(saver, entry);
    return save->state == QUEUED && !volume_lags(&saver->tier->volumes[save->disk]);
}

/* Whether the disk may pin more of the arena for writes. If not, flushes the batch that pins it. */
static bool may_pin(struct volume *volume) {
    const struct tier *tier = volume->tier;
    bool may =
        volume->appender.pinned_bytes < tier_share_of(tier, tier->settings->cache.memory / 8);
    volume->appender.flush_wanted |= !may;
    return may;
}

/* `record` is the entry's own, or one of its slices. False if it must wait for room. */
static bool save_record(struct saver *saver, struct volume *volume, const struct entry *entry,
                        const struct record *record) {
    struct tier *tier = saver->tier;
    struct row row = row_naming(tier_arena(tier), record);
    struct image image;
    if (record->kind == RECORD_OBJECT)
        drop_copies(saver, &row, record);
    enum copy copy = copy_of(saver, &row);
    if (copy == COPY_GOOD ||
        (copy == COPY_OLD && !saver->queues[volume - tier->volumes].may_rewrite))
        return true;
    if (!may_pin(volume) || !appender_has_room(volume, record))
        return false;
    image_of(&image, tier_arena(tier), record);
    account_for_write(volume, image.row.length,
                      copy == COPY_OLD || save_of(saver, entry)->was_saved);
    drop_copies(saver, &row, NULL);
    appender_add(volume, &image, record);
    tier_stats(tier)->disk_saved++;
    tier_stats(tier)->disk_saved_bytes +=
        record->filled + (record->kind == RECORD_OBJECT ? as_object(record)->head_len : 0);
    return true;
}

/* Saves the entry's next record: its slices first, then the object. False if it must wait. */
static bool save_some(struct saver *saver, struct volume *volume, struct entry *entry) {
    struct save_queue *queue = &saver->queues[volume - saver->tier->volumes];
    const struct record *record = entry->record;
    uint64_t body_id = bound_slices(record) > 0 ? as_object(record)->body_id : 0;
    queue->next_slice = queue->body_id == body_id ? queue->next_slice : 0;
    queue->body_id = body_id;
    if (queue->next_slice == 0)
        queue->may_rewrite = may_rewrite(volume, record);
    bool is_last = queue->next_slice == bound_slices(record);
    if (!is_last)
        record = index_find_slice(tier_arena(saver->tier), body_id, queue->next_slice);
    /* Checks the index too, because the report of a purge may have been lost. */
    if (record == NULL || !index_contains(tier_arena(saver->tier), entry->record) ||
        bound_slices(entry->record) * SLICE_BYTES > volume->label.size / 2 ||
        (volume->write_credit <= 0 && !saver->tier->stopping &&
         !is_head_of_saved_slices(saver, entry->record))) {
        set_state(saver, entry, PASSED_OVER);
        return true;
    }
    if (!save_record(saver, volume, entry, record))
        return false;
    queue->next_slice = is_last ? 0 : queue->next_slice + 1;
    if (is_last)
        set_state(saver, entry, SAVED);
    return true;
}

/* False if the disk's queue is empty, or must wait. */
static bool advance_queue(struct saver *saver, size_t disk) {
    struct save_queue *queue = &saver->queues[disk];
    struct volume *volume = &saver->tier->volumes[disk];
    if (queue->first == queue->end)
        return false;
    struct entry *entry =
        &inventory_of(saver)->entries[queue->entries[queue->first % SAVES_QUEUED_MAX]];
    if (save_of(saver, entry)->state != QUEUED || save_of(saver, entry)->disk != disk) {
        queue->first++;
    } else if (volume_for(saver, entry->record) != volume) { /* a disk has come or gone */
        queue->body_id = queue->next_slice = 0;
        enqueue(saver, entry);
    } else {
        return save_some(saver, volume, entry);
    }
    return true;
}

/* The disks take a step each in turn. */
static void drain_queues(struct saver *saver) {
    const struct stats *stats = tier_stats(saver->tier);
    uint64_t until = stats->disk_saved_bytes + BYTES_PER_TICK;
    disk_set active = ~(disk_set)0;
    for (unsigned steps = 0;
         active != 0 && steps < STEPS_PER_TICK && stats->disk_saved_bytes < until;) {
        saver->turn = (saver->turn + 1) % DISKS_MAX;
        if (active >> saver->turn & 1 && advance_queue(saver, saver->turn))
            steps++;
        else
            active &= ~((disk_set)1 << saver->turn);
    }
}

static bool is_due(struct saver *saver, struct entry *entry) {
    enum state state = save_of(saver, entry)->state;
    if (state == QUEUED || !is_saved_by_itself(entry->record))
        return false;
    if (saver->has_swept)
        return state == OWED;
    if (saver->tier->stopping)
        return state != SAVED || copy_of_all(saver, entry->record) == COPY_NONE;
    if (state == SAVED && saver->disks_changed && copy_of_all(saver, entry->record) == COPY_NONE)
        set_state(saver, entry, state = PASSED_OVER);
    if (state != SAVED)
        return state == OWED || is_admitted(saver, entry, entry->item.uses > 0);
    return saver->reviewing && has_been_used(saver, entry) &&
           copy_of_all(saver, entry->record) != COPY_GOOD &&
           may_rewrite(volume_for(saver, entry->record), entry->record) &&
           is_admitted(saver, entry, true);
}

static bool is_review_due(const struct saver *saver) {
    struct tier *tier = saver->tier;
    uint64_t written = tier_stats(tier)->disk_written_bytes - saver->reviewed.written_bytes;
    VOLUME_EACH(volume, tier)
        if (volume->state == VOLUME_SERVING && written >= volume->label.size / REVIEWS_PER_LAP)
            return true;
    return saver->disks_changed || tier->now - saver->reviewed.at >= REVIEW_EVERY;
}

static void begin_sweep(struct saver *saver) {
    struct tier *tier = saver->tier;
    saver->cursor = 0;
    saver->disks_changed = saver->reviewed.loads != tier->loads ||
                           saver->reviewed.serving != disks_serving(tier_arena(tier));
    saver->reviewing = is_review_due(saver);
    if (saver->reviewing)
        saver->reviewed = (struct review){tier->now, tier_stats(tier)->disk_written_bytes,
                                          tier->loads, disks_serving(tier_arena(tier))};
}

static void sweep(struct saver *saver) {
    struct inventory *inventory = inventory_of(saver);
    bool stopping = saver->tier->stopping;
    uint64_t milliseconds = saver->tier->now / MILLISECOND - saver->swept_at / MILLISECOND;
    uint64_t steps = stopping || saver->owed > 0
                         ? STEPS_PER_TICK
                         : min_of(milliseconds * IDLE_SWEEP_STEPS, STEPS_PER_TICK);
    saver->swept_at = saver->tier->now;
    for (; steps > 0 && saver->cursor < inventory->extent; steps--, saver->cursor++) {
        struct entry *entry = &inventory->entries[saver->cursor];
        if (is_due(saver, entry))
            enqueue(saver, entry);
    }
    if (saver->cursor == inventory->extent) {
        saver->has_swept = stopping;
        begin_sweep(saver);
    }
}

static void start(struct saver *saver, struct tier *tier) {
    *saver = (struct saver){
        .watcher = {.notice = notice, .needs = needs, .has_copy = has_copy},
        .tier = tier,
        .saves = memory_reserve(arena_records_max(tier_arena(tier)) * sizeof(struct save)),
        .names = memory_zeroed(NAMES_REMEMBERED, sizeof *saver->names),
    };
    list_append(&inventory_of(saver)->watchers, &saver->watcher.link);
}

void saver_tick(struct tier *tier) {
    struct saver *saver = &tier->saver;
    if (saver->tier == NULL && tier->settings->disk.count > 0)
        start(saver, tier);
    if (saver->tier == NULL)
        return;
    if (disks_serving(tier_arena(tier)) != 0 && !tier->reclaimer->rescan.running)
        sweep(saver);
    /* Waits for loading disks, which may hold the same response or an older one to drop. */
    if (!tier_arena(tier)->disks->loading)
        drain_queues(saver);
}

bool saver_is_idle(const struct saver *saver) {
    for (size_t i = 0; i < DISKS_MAX; i++)
        if (saver->queues[i].first != saver->queues[i].end)
            return false;
    return saver->owed == 0;
}

void saver_begin_stopping(struct saver *saver) {
    saver->cursor = 0;
}

bool saver_has_finished(const struct saver *saver) {
    return saver->has_swept && saver_is_idle(saver);
}

void saver_destroy(struct saver *saver) {
    if (saver->tier == NULL)
        return;
    list_remove(&saver->watcher.link);
    memory_release(saver->saves, arena_records_max(tier_arena(saver->tier)) * sizeof(struct save));
    for (size_t i = 0; i < DISKS_MAX; i++)
        free(saver->queues[i].entries);
    free(saver->names);
}
