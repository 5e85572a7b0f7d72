/* Disks in memory, each with a write cache that a power cut tears and reorders. They are "/a", "/b"
 * and "/c", and outlive the appliances that use them, as does the state_dir. The disk tier's jobs
 * run here too, on the simulated clock. */
#pragma once

#include "control/disk/driver.h"
#include "tests/support/random.h"

#define DRIVE_COUNT 3
#define DRIVE(name, size) "{ path = \"/" #name "\"; size = \"" size "\"; }"
#define DISKS(list) "disk = ( " list " );"

struct drive {
    uint64_t size; /* 0 until it is first opened */
    char *seen, *lasting;
    struct list unsynced;
    uint64_t writes, written_bytes, read_bytes;
    bool is_open, is_missing, hangs, hangs_on_large_reads;
    int read_error, write_error; /* an errno for each from now on, or 0 */
    bool is_fitful;              /* it often moves only a part, or asks for another try */
    tick_t delay;                /* besides a random one */
};

struct drives {
    struct driver driver;
    struct job_runner runner;
    struct random random;
    const tick_t *now;
    tick_t left_at; /* by the last appliance, so that the next one's clock goes on from there */
    struct list under_way, jobs;
    struct drive each[DRIVE_COUNT];
    char state_dir[64];
    bool state_dir_hangs;
};

struct drives *drives_create(uint64_t seed);
void drives_destroy(struct drives *drives);

/* The process has died. Each write that was under way lands in part, wholly or not at all. */
void drives_lose_owner(struct drives *drives);

/* After that. The same goes for each write since the last sync, in any order. */
void drives_cut_power(struct drives *drives);

void drive_flip_bit(struct drive *drive, uint64_t offset, unsigned bit);
