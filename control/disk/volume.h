/* One disk's state, and the basic operations on it: starting an I/O, and adding or dropping a row.
 * lifecycle.h has the state machine. */
#pragma once

#include "control/disk/driver.h"
#include "control/disk/rows.h"
#include "control/replacement/inventory.h"

enum volume_state {
    VOLUME_VACANT,
    VOLUME_CLOSED, /* could not be used; retried now and then */
    VOLUME_LOADING,
    VOLUME_SERVING,
    VOLUME_FAILED, /* also retried; its directory stays in memory, up to date */
    VOLUME_CLOSING,
};

/* The I/O and buffer for labels and blocks. The loader and checkpoints take turns with it. */
struct transfer {
    struct io io;
    struct iovec piece;
    char *buffer;
};

#define TRANSFER_SECTORS 256

/* How many blocks, from `first`, fit in one transfer without wrapping around the ring. */
static inline uint64_t blocks_at_once(const struct label *label, uint64_t first) {
    return min_of(end_block(label) - first,
                  min_of(label->block_count - first % label->block_count, TRANSFER_SECTORS));
}

struct appender {
    struct batch *open;
    struct list sent, spare;
    unsigned batch_count;
    uint64_t tail, head;               /* of the live records in the log */
    uint64_t written_rows, written_to; /* rows and log bytes before these are written */
    uint64_t pinned_bytes;
    bool flush_wanted;
};

struct checkpoint {
    unsigned stage; /* 0 when none is under way */
    struct label next;
    uint64_t block;
    bool writes_label, label_owed;
    uint64_t last_ticket, drops;     /* their values when this checkpoint began */
    uint64_t settled, drops_settled; /* the same for the last one that succeeded */
    tick_t began_at;
};

/* The calls of the driver that may block. A volume makes one at a time, by a job. */
struct device_call {
    tick_t since;
    void (*done)(struct volume *volume);

    /* The job's, while it is busy. */
    struct job job;
    struct driver *driver;
    struct disk_settings settings;
    bool claims, succeeded;
    struct device device;
    struct error error;
};

struct volume {
    struct tier *tier;
    struct disk_settings settings;
    enum volume_state state;
    bool configured, wants_format;
    bool is_expected;     /* it is closed only because it has yet to be tried */
    struct error trouble; /* empty if there is none */
    tick_t retry_at, errors_since, looked_at, damage_told_at;
    tick_t awaits_udev_since; /* nonzero while the device may yet come */
    unsigned recent_errors;
    tick_t write_took; /* the last one, or the last sync */

    struct device device;
    struct device_call call;
    struct list ios;
    struct transfer transfer;
    struct label label; /* as last written to both copies; its id is 0 until loaded */
    struct rows rows;
    struct appender appender;
    struct checkpoint checkpoint;
    uint64_t up_to_date_ticket; /* once this is settled, the disk has missed no purge */
    uint64_t reads_under_way, reading_bytes;
    double write_credit;
    tick_t credited_at;
    int64_t rewrite_credit; /* in bytes: see saver.h */

    struct {
        uint64_t reads, read_bytes, written_bytes, errors, damaged;
    } counts;
};

static inline bool is_listed(const struct volume *volume) {
    return volume->state == VOLUME_SERVING || volume->state == VOLUME_FAILED;
}

/* Whether the volume is loading, or is being opened with no sign of trouble so far. */
static inline bool is_about_to_serve(const struct volume *volume) {
    return volume->state == VOLUME_LOADING || volume->is_expected;
}

/* Whether any I/O or call is under way. */
static inline bool volume_is_waiting(const struct volume *volume) {
    return !list_empty(&volume->ios) || job_is_busy(&volume->call.job);
}

/* For how long the oldest of those has been, or 0. */
tick_t volume_wait_so_far(const struct volume *volume);

/* Starts a job on `volume->call`, which has a copy of the volume's settings and device. */
void volume_call(struct volume *volume, job_fn *work, void (*done)(struct volume *volume));

static inline struct device_call *device_call_of(struct job *job) {
    return CONTAINER_OF(job, struct device_call, job);
}

/* Aligned for direct I/O. The caller frees it. */
char *sectors_allocate(size_t len);

/* Both start an I/O, which volume_complete() ends. The second uses `volume->transfer`. */
void volume_submit(struct volume *volume, struct io *io);
void volume_transfer(struct volume *volume, enum io_kind kind, uint64_t offset, size_t len,
                     void (*done)(struct io *io, bool succeeded));

/* Describes a row for the summaries that peers receive. */
struct holding volume_holding(const struct volume *volume, uint64_t number);

/* Appends a row to the directory, and returns its number. */
uint64_t volume_list(struct volume *volume, const struct row *row);

/* Removes the oldest row, live or void. Its block stays clean, as the next label excludes it. */
void volume_shed(struct volume *volume);

/* Makes a live row void and its block dirty. Does nothing if the row is not live. */
void volume_drop(struct volume *volume, uint64_t number);

/* Whether a crash now would bring back a row that was dropped or shed. */
bool has_unsaved_drops(const struct volume *volume);

uint64_t volume_daily_writes(const struct volume *volume);

/* A reference to a row. The copy of the row shows whether the reference has gone stale. */
struct row_ref {
    struct volume *volume;
    uint64_t number;
    struct row row;
};

bool row_ref_is_live(const struct row_ref *ref);
void row_ref_drop(const struct row_ref *ref);
