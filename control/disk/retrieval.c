#include "control/disk/retrieval.h"

#include "cache/store/restore.h"
#include "cache/store/space.h"
#include "control/disk/format.h"
#include "control/disk/health.h"
#include "control/disk/tier_state.h"
#include "control/disk/volume.h"

#include <stdlib.h>

#define READING_BYTES_MAX (256 * MIB)
#define PAGES_FOR_A_RECORD 2
#define LOOKS_PER_TICK 1024 /* for each disk */
/* Pages stay reserved for reads for this long after the last one. */
#define BUSY_FOR (5 * SECOND)

static void end(struct tier *tier, struct retrieval *retrieval, enum retrieved outcome) {
    if (outcome != RETRIEVED && retrieval->slice != NULL) {
        discard_slice(&tier->reclaimer->store, retrieval->slice);
        retrieval->slice = NULL;
    }
    retrieval->outcome = outcome;
    list_append(&tier->retrievals.ended, &retrieval->link);
}

static void on_read(struct io *io, bool succeeded) {
    struct retrieval *retrieval = CONTAINER_OF(io, struct retrieval, io);
    struct volume *volume = io->volume;
    struct tier *tier = volume->tier;
    struct stats *stats = tier_stats(tier);
    volume->reads_under_way--;
    volume->reading_bytes -= io->len;
    volume->counts.reads++;
    volume->counts.read_bytes += io->len;
    stats->disk_reads++;
    stats->disk_read_bytes += io->len;
    if (succeeded && retrieval->checksum.crc == retrieval->ref.row.crc) {
        if (retrieval->slice != NULL)
            record_append(&tier->reclaimer->store, retrieval->slice, retrieval->bytes);
        end(tier, retrieval, RETRIEVED);
    } else if (!row_ref_is_live(&retrieval->ref) || volume->state != VOLUME_SERVING) {
        end(tier, retrieval, RETRIEVAL_MISSED); /* not the record's fault */
    } else {
        if (succeeded)
            volume_note_damage(volume, "dropped a record whose CRC is wrong");
        row_ref_drop(&retrieval->ref);
        end(tier, retrieval, RETRIEVAL_DAMAGED);
    }
}

static void add_piece(struct io *io, const void *start, size_t len) {
    io->pieces[io->piece_count++] = (struct iovec){(void *)start, len};
    io->len += len;
}

/* Reads whole pages straight into the arena. The rest is unaligned, so it goes through a buffer. */
static void submit(struct tier *tier, struct retrieval *retrieval) {
    struct row *row = &retrieval->ref.row;
    struct volume *volume = retrieval->ref.volume;
    *row = *row_at(&volume->rows, retrieval->ref.number); /* it may have been written since */
    uint64_t offset = row_offset(row), skipped = offset % SECTOR_BYTES;
    struct io *io = &retrieval->io;
    retrieval->checksum = (struct io_checksum){.at = (uint32_t)skipped, .len = row->length};
    *io = (struct io){.kind = IO_READ,
                      .offset = log_offset(&volume->label) + offset - skipped,
                      .pieces = retrieval->pieces,
                      .checksums = &retrieval->checksum,
                      .checksum_count = 1,
                      .done = on_read};
    if (retrieval->slice_key != NULL)
        retrieval->slice =
            slice_to_restore(&tier->reclaimer->store, retrieval->slice_key, row->length);
    while (retrieval->slice != NULL && io->len < retrieval->slice->filled)
        add_piece(io, record_piece(tier_arena(tier), retrieval->slice, (uint32_t)io->len).data,
                  PAGE_BYTES);
    size_t rest = row->length - io->len;
    if (rest > 0) {
        retrieval->buffer = sectors_allocate(skipped + rest);
        retrieval->bytes = (struct text){retrieval->buffer + skipped, rest};
        add_piece(io, retrieval->buffer, round_up(skipped + rest, SECTOR_BYTES));
    }
    volume->reads_under_way++;
    volume->reading_bytes += io->len;
    volume_submit(volume, io);
}

void retrievals_init(struct retrievals *all) {
    for (size_t i = 0; i < DISKS_MAX; i++)
        list_init(&all->queues[i].waiting);
    list_init(&all->ended);
}

uint64_t retrievals_on(const struct tier *tier, const struct volume *volume) {
    return tier->retrievals.queues[volume - tier->volumes].count + volume->reads_under_way;
}

void retrieve(struct tier *tier, struct retrieval *retrieval) {
    struct read_queue *queue = &tier->retrievals.queues[retrieval->ref.volume - tier->volumes];
    retrieval->slice = NULL;
    retrieval->buffer = NULL;
    retrieval->bytes = TEXT("");
    retrieval->since = tier->retrievals.busy_at = tier->now;
    list_append(&queue->waiting, &retrieval->link);
    queue->count++;
}

void retrieval_release(struct retrieval *retrieval) {
    free(retrieval->buffer);
    retrieval->buffer = NULL;
}

static bool is_late(const struct tier *tier, const struct retrieval *retrieval) {
    return tier->now - retrieval->since > tier->settings->timeouts.disk;
}

void retrievals_deliver(struct tier *tier) {
    struct retrieval *retrieval;
    while ((retrieval = LIST_HEAD_ITEM(&tier->retrievals.ended, struct retrieval, link)) != NULL &&
           (pages_borrow(&tier->reclaimer->inventory.pages, PAGES_FOR_A_RECORD) ||
            is_late(tier, retrieval))) {
        list_remove(&retrieval->link);
        retrieval->done(retrieval, retrieval->outcome);
    }
}

static uint64_t reading_limit(const struct tier *tier) {
    return clamp(tier->settings->cache.memory / 8, SLICE_BYTES, READING_BYTES_MAX);
}

static bool has_room_for(struct tier *tier, const struct retrieval *retrieval) {
    const struct volume *volume = retrieval->ref.volume;
    uint32_t pages = retrieval->ref.row.length / PAGE_BYTES + PAGES_FOR_A_RECORD;
    return volume->reads_under_way < READS_PER_DISK_MAX &&
           volume->reading_bytes < tier_share_of(tier, reading_limit(tier)) &&
           (retrieval->slice_key == NULL || pages_borrow(&tier->reclaimer->inventory.pages, pages));
}

static void dequeue(struct read_queue *queue, struct retrieval *retrieval) {
    list_remove(&retrieval->link);
    queue->count--;
}

static void start_some(struct tier *tier, struct read_queue *queue) {
    unsigned looks = 0;
    LIST_EACH(retrieval, &queue->waiting, struct retrieval, link) {
        struct volume *volume = retrieval->ref.volume;
        if (++looks > LOOKS_PER_TICK)
            return;
        if (!row_ref_is_live(&retrieval->ref) || volume->state != VOLUME_SERVING ||
            (!retrieval->has_no_deadline && is_late(tier, retrieval))) {
            dequeue(queue, retrieval);
            end(tier, retrieval, RETRIEVAL_MISSED);
        } else if (retrieval->ref.number >= volume->appender.written_rows) {
            volume->appender.flush_wanted = true;
        } else if (has_room_for(tier, retrieval)) {
            dequeue(queue, retrieval);
            submit(tier, retrieval);
        }
    }
}

void retrievals_start(struct tier *tier) {
    struct retrievals *all = &tier->retrievals;
    bool is_busy = all->busy_at != 0 && tier->now - all->busy_at < BUSY_FOR;
    tier->reclaimer->inventory.pages.for_reads =
        is_busy ? (uint32_t)(reading_limit(tier) / 2 / PAGE_BYTES + SLICE_PAGES) : 0;
    /* They take turns to go first, as free pages may be short. */
    for (size_t i = 1, last = all->turn; i <= DISKS_MAX; i++) {
        size_t disk = (last + i) % DISKS_MAX;
        if (all->turn == last && all->queues[disk].count > 0)
            all->turn = disk;
        start_some(tier, &all->queues[disk]);
    }
}
