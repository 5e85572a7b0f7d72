/* One disk: its directory, its log and its health.
 *
 *     closed > loading > serving <> failed
 *        ^________|_________|_________|_____ closing
 *
 * Thread: the control plane's. Nothing here waits, but for opening the device. */
#pragma once

#include "control/disk/driver.h"
#include "control/disk/rows.h"
#include "control/replacement/ledger.h"

enum volume_state {
    VOLUME_VACANT,
    VOLUME_CLOSED, /* it could not be used, and is tried again now and then */
    VOLUME_LOADING,
    VOLUME_SERVING,
    VOLUME_FAILED, /* likewise, but its directory is kept up to date */
    VOLUME_CLOSING,
};

/* One sector or many of labels or blocks. Loading and checkpoints take turns with it. */
struct transfer {
    struct io io;
    struct iovec piece;
    char *buffer;
};

#define TRANSFER_SECTORS 256

/* How many of the label's blocks, from `first`, one transfer can take without leaving the ring. */
static inline uint64_t blocks_at_once(const struct label *label, uint64_t first) {
    return min_of(end_block(label) - first,
                  min_of(label->block_count - first % label->block_count, TRANSFER_SECTORS));
}

struct appender {
    struct batch *open;
    struct list sent, spare;
    unsigned batch_count;
    uint64_t tail, head;               /* of the live records in the log */
    uint64_t written_rows, written_to; /* all before these have been */
    uint64_t pinned_bytes;
    bool flush_wanted;
};

struct checkpoint {
    unsigned stage; /* 0 when none is under way */
    struct label next;
    uint64_t block;
    bool writes_label, label_owed;
    uint64_t last_ticket, drops;     /* as they were when it began */
    uint64_t settled, drops_settled; /* and when the last that succeeded did */
    tick_t began_at;
};

struct volume {
    struct tier *tier;
    struct disk_settings settings;
    enum volume_state state;
    bool configured, wants_format;
    struct error trouble; /* empty if there is none */
    tick_t retry_at, errors_since, looked_at, damage_told_at;
    tick_t awaits_lock_since; /* 0 unless it is closed only until a reader lets go of it */
    unsigned recent_errors;

    struct device device;
    struct list ios;
    struct transfer transfer;
    struct label label; /* as both copies have it; its id is 0 until it has been read */
    struct rows rows;
    struct appender appender;
    struct checkpoint checkpoint;
    uint64_t up_to_date_ticket; /* once this is settled, it has had every erasure */
    uint64_t reads_under_way, reading_bytes;
    double write_credit;
    tick_t credited_at;

    struct {
        uint64_t reads, read_bytes, written_bytes, errors, damaged;
    } counts;
};

static inline bool is_listed(const struct volume *volume) {
    return volume->state == VOLUME_SERVING || volume->state == VOLUME_FAILED;
}

/* Whether we shall soon know what it holds. */
static inline bool is_about_to_serve(const struct volume *volume) {
    return volume->state == VOLUME_LOADING || volume->awaits_lock_since != 0;
}

/* volume.c */
void volume_init(struct volume *volume, struct tier *tier, const struct disk_settings *settings);
void volume_open(struct volume *volume);
/* It is opened again at once if it is still configured. */
void volume_begin_closing(struct volume *volume);
/* Frees what it has, whatever is under way. */
void volume_destroy(struct volume *volume);
void volume_tick(struct volume *volume);
void volume_fail(struct volume *volume, const char *format, ...) PRINTF_LIKE(2);
void volume_note_damage(struct volume *volume, const char *what);
void volume_serve(struct volume *volume);
/* Whether all that it has been given would outlast a crash. */
bool volume_is_at_rest(const struct volume *volume);

void volume_submit(struct volume *volume, struct io *io);
void volume_complete(struct io *io, int result);
void volume_transfer(struct volume *volume, enum io_kind kind, uint64_t offset, size_t len,
                     void (*done)(struct io *io, bool succeeded));
char *sectors_allocate(size_t len);

struct holding volume_holding(const struct volume *volume, uint64_t number);
uint64_t volume_list(struct volume *volume, const struct row *row);
/* The first row, live or void. It needs no writing of its block, as the label will leave it out. */
void volume_shed(struct volume *volume);
/* Does nothing unless it is live. */
void volume_drop(struct volume *volume, uint64_t number);

uint64_t volume_daily_writes(const struct volume *volume);

/* loader.c: reads the label and the directory, and ends in volume_serve() or volume_fail(). */
void load_begin(struct volume *volume);

/* appender.c */
void appender_init(struct volume *volume);
void appender_destroy(struct volume *volume);
/* False if it has to wait. If not, appender_add() must follow. */
bool appender_has_room(struct volume *volume, const struct record *record);
/* Lists the record, and pins what it does not copy. */
void appender_add(struct volume *volume, const struct image *image, const struct record *record);
void appender_tick(struct volume *volume);
/* Gives up the batch that has not been sent. */
void appender_abort(struct volume *volume);
bool appender_is_idle(const struct volume *volume);
/* Whether a checkpoint is needed to let the log go on. */
bool appender_needs_checkpoint(const struct volume *volume);
/* Whether it is in the part of the log that will be written over next. */
bool row_is_old(const struct volume *volume, const struct row *row);

/* checkpoint.c */
void checkpoint_begin(struct volume *volume);
void checkpoint_tick(struct volume *volume);
bool checkpoint_is_owed(const struct volume *volume);
/* Whether a crash now would bring back a row that has gone. */
bool has_unsaved_drops(const struct volume *volume);
