#include "control/digest/keeper.h"

#include "cache/base/clock.h"

#include <stdlib.h>

static struct keeper *keeper_of(struct job *job) {
    return CONTAINER_OF(job, struct keeper, job);
}

static void drop_arrival(struct keeper *keeper) {
    free(keeper->arrival.bytes.data);
    keeper->arrival = (struct arrival){0};
}

static void read_file(struct job *job) {
    struct arrival *arrival = &keeper_of(job)->arrival;
    struct error ignored; /* a pull follows at once, and replaces the file */
    arrival->from_file = true;
    if (!digest_file_read(keeper_of(job)->path.string, &arrival->bytes, &ignored) ||
        !saved_provenance(built(&arrival->bytes), &arrival->provenance) ||
        arrival->provenance.expires <= clock_wall() ||
        !digest_parse(built(&arrival->bytes), &arrival->digest, &ignored))
        drop_arrival(keeper_of(job));
}

static void write_file(struct job *job) {
    struct keeper *keeper = keeper_of(job);
    saved_write(keeper->path.string, &keeper->arrival.bytes, &keeper->arrival.provenance,
                &keeper->error);
    drop_arrival(keeper);
}

static void renew_file(struct job *job) {
    saved_renew(keeper_of(job)->path.string, &keeper_of(job)->arrival.provenance);
}

static void start(struct keeper *keeper, job_fn *work, struct saved_path path,
                  struct arrival arrival) {
    keeper->path = path;
    keeper->arrival = arrival;
    keeper->error.message[0] = '\0';
    job_start(&keeper->job, work);
}

bool keeper_read(struct keeper *keeper, struct saved_path path) {
    if (job_is_busy(&keeper->job))
        return false;
    keeper->is_read_wanted = true;
    start(keeper, read_file, path, (struct arrival){0});
    return true;
}

void keeper_write(struct keeper *keeper, struct saved_path path, struct arrival *arrival) {
    keeper->is_read_wanted = false;
    keeper->is_behind = job_is_busy(&keeper->job);
    if (keeper->is_behind)
        free(arrival->bytes.data);
    else
        start(keeper, write_file, path, *arrival);
    arrival->bytes = (struct builder){0};
}

void keeper_renew(struct keeper *keeper, struct saved_path path,
                  const struct provenance *provenance) {
    if (!keeper->is_behind && !job_is_busy(&keeper->job))
        start(keeper, renew_file, path, (struct arrival){.provenance = *provenance});
}

void keeper_forget(struct keeper *keeper) {
    keeper->is_behind = keeper->has_failed = keeper->is_read_wanted = false;
}

static void end_writing(struct keeper *keeper) {
    bool has_failed = keeper->error.message[0] != '\0';
    if (has_failed && !keeper->has_failed)
        log_line("%s", keeper->error.message);
    keeper->has_failed = has_failed;
    keeper->is_behind |= has_failed;
}

bool keeper_tick(struct keeper *keeper, struct arrival *found) {
    if (!job_collect(&keeper->job))
        return false;
    if (keeper->job.work == write_file)
        end_writing(keeper);
    if (!keeper->is_read_wanted) {
        drop_arrival(keeper);
        return false;
    }
    *found = keeper->arrival;
    keeper->arrival = (struct arrival){0};
    keeper->is_read_wanted = false;
    return true;
}
