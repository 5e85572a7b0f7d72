/* Work that blocks, beside its owner. */
#include "control/jobs/job.h"
#include "control/text/output.h"
#include "tests/support/check.h"

#include <fcntl.h>
#include <semaphore.h>
#include <stdlib.h>
#include <unistd.h>

#define AMPLE (60 * SECOND)

static sem_t thaw, released;

static void wait_for_thaw(struct job *job) {
    (void)job;
    sem_wait(&thaw);
}

static void do_nothing(struct job *job) {
    (void)job;
}

static void note_release(struct job *job) {
    free(job);
    sem_post(&released);
}

TEST(a_stuck_job_holds_up_no_other_until_the_threads_run_out) {
    static struct job stuck[JOB_THREADS_MAX], other;
    sem_init(&thaw, 0, 0);
    job_start(&stuck[0], wait_for_thaw);
    job_start(&other, do_nothing);
    EXPECT(job_await(&other, AMPLE) && !job_is_busy(&other) && !job_collect(&other));
    for (size_t i = 1; i < COUNT_OF(stuck); i++)
        for (job_start(&stuck[i], wait_for_thaw); !job_has_thread(&stuck[i]);)
            job_collect(&stuck[i]);
    job_start(&other, do_nothing);
    EXPECT(!job_await(&other, MILLISECOND) && job_is_busy(&other) && !job_has_thread(&other));
    sem_post(&thaw);
    EXPECT(job_await(&other, AMPLE));
    for (size_t i = 1; i < COUNT_OF(stuck); i++)
        sem_post(&thaw);
    for (size_t i = 0; i < COUNT_OF(stuck); i++)
        EXPECT(job_await(&stuck[i], AMPLE));
}

TEST(an_abandoned_job_is_released_only_once_its_work_has_ended) {
    struct job *job = calloc(1, sizeof *job);
    sem_init(&thaw, 0, 0);
    sem_init(&released, 0, 0);
    for (job_start(job, wait_for_thaw); !job_has_thread(job);)
        job_collect(job);
    job_abandon(job, note_release);
    EXPECT(sem_trywait(&released) != 0);
    sem_post(&thaw);
    sem_wait(&released);
}

static int descriptor;
static bool is_open;

static void look_at_descriptor(struct job *job) {
    (void)job;
    is_open = fcntl(descriptor, F_GETFD) >= 0;
}

TEST(a_job_has_its_owners_descriptors_only_if_it_asks) {
    descriptor = dup(STDERR_FILENO);
    for (int shares = 0; shares < 2; shares++) {
        struct job job = {.shares_descriptors = shares};
        job_start(&job, look_at_descriptor);
        EXPECT(job_await(&job, AMPLE) && is_open == shares);
    }
    EXPECT(close(descriptor) == 0);
}

static char path[64];

static void write_later(struct job *job) {
    struct output output;
    struct error error;
    (void)job;
    if (output_replace(&output, path, 0600, &error) && fputs("later", output.file) >= 0)
        output_end(&output, LOST_IN_A_POWER_CUT, &error);
}

TEST(a_file_is_not_replaced_until_its_earlier_writer_has_ended) {
    char directory[] = "/tmp/umbel-jobs-XXXXXX", found[16] = "";
    struct output earlier;
    struct error error;
    struct job job = {0};
    snprintf(path, sizeof path, "%s/file", mkdtemp(directory));
    EXPECT(output_replace(&earlier, path, 0600, &error) && output_is_unfinished(path));
    fputs("the earlier one", earlier.file);
    job_start(&job, write_later);
    EXPECT(!job_await(&job, 20 * MILLISECOND));
    EXPECT(output_end(&earlier, LOST_IN_A_POWER_CUT, &error) && job_await(&job, AMPLE));
    FILE *file = fopen(path, "re");
    EXPECT(file != NULL && fgets(found, sizeof found, file) != NULL && fclose(file) == 0);
    assert_string_equal(found, "later");
    EXPECT(unlink(path) == 0 && rmdir(directory) == 0);
}
