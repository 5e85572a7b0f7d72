/* Reads and writes one peer's saved digest, by a job. The file only spares a pull after a restart,
 * so what comes up while the job is busy is left out. */
#pragma once

#include "control/digest/saved.h"
#include "control/jobs/job.h"

/* A digest with its bytes, which its holder frees. */
struct arrival {
    struct builder bytes;
    struct provenance provenance;
    struct digest digest;
    bool from_file;
};

/* Zeroed to begin with. */
struct keeper {
    bool is_behind; /* the file is not of the digest in use, so it must not be renewed */
    bool has_failed, is_read_wanted;

    /* The job's, while it is busy. */
    struct job job;
    struct saved_path path;
    struct arrival arrival;
    struct error error; /* of a write; empty if there is none */
};

/* False if it is busy, and so reads nothing. */
bool keeper_read(struct keeper *keeper, struct saved_path path);

/* It takes the arrival's bytes. */
void keeper_write(struct keeper *keeper, struct saved_path path, struct arrival *arrival);

/* After a 304. */
void keeper_renew(struct keeper *keeper, struct saved_path path,
                  const struct provenance *provenance);

/* For a place that has gone to another peer. */
void keeper_forget(struct keeper *keeper);

/* Call it at each tick. True when a read has ended, unless a write has been asked for since.
 * `found` then has no bytes if the file is missing, damaged or has expired. */
bool keeper_tick(struct keeper *keeper, struct arrival *found);
