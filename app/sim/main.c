#include "app/exit_status.h"
#include "app/sim/options.h"
#include "app/sim/report.h"
#include "app/sim/trials.h"
#include "control/text/progress.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

static struct simulation simulation;
static struct affinity affinity; /* is fed in its place, if it has rules */
static struct report report = {.simulation = &simulation};
static struct progress progress = {.things = "requests"};

/* Also finds a missing log before hours are spent on those in front of it. */
static bool measure_logs(const struct options *options, struct error *error) {
    bool known = true;
    struct stat chart, log;
    bool chart_exists = options->svg != NULL && stat(options->svg, &chart) == 0;
    for (char *const *path = options->logs; path < options->logs + options->log_count; path++) {
        if ((strcmp(*path, "-") == 0 ? fstat(STDIN_FILENO, &log) : stat(*path, &log)) != 0)
            return fail(error, "%s: %s", *path, strerror(errno));
        if (chart_exists && S_ISREG(log.st_mode) && chart.st_dev == log.st_dev &&
            chart.st_ino == log.st_ino)
            return fail(error, "--svg would overwrite the log %s", *path);
        known &= S_ISREG(log.st_mode);
        progress.total += (uint64_t)log.st_size;
    }
    progress.total = known ? progress.total : 0;
    return true;
}

static bool feed(const struct logged *logged, struct error *error) {
    if (affinity.rules.filters == 0)
        return simulation_feed(&simulation, logged, error);
    return affinity_feed(&affinity, logged) ||
           fail(error, "there are too many objects or bytes to count");
}

static bool play_log(const char *path, uint64_t *bytes_before, struct error *error) {
    static struct log_reader reader;
    struct logged logged;
    enum line_result result;
    if (!log_reader_open(&reader, path, error))
        return false;
    while ((result = log_reader_next(&reader, &logged, error)) == LINE_READ && feed(&logged, error))
        if (simulation.waiting == 0)
            progress_show(&progress, *bytes_before + lines_file_offset(reader.lines),
                          simulation.workload.requests + affinity.workload.requests);
    *bytes_before += lines_file_offset(reader.lines);
    report.bad_lines += reader.bad_lines;
    report.other_requests += reader.other_requests;
    progress_hide(&progress);
    log_reader_close(&reader);
    return result == LINES_ENDED;
}

/* A pass of its own over the logs, for sizes in percent. */
static bool find_needed_size(struct options *options, struct error *error) {
    static struct log_reader reader;
    static struct workload workload = {.model = {.rate_count = 1, .rates = {KIB}}};
    uint64_t needed = 0;
    if (progress.total == 0)
        return fail(error, "a --size in %% needs logs in files, as they are read twice");
    for (char *const *path = options->logs; path < options->logs + options->log_count; path++) {
        struct logged logged;
        struct visit visit;
        if (strcmp(*path, "-") == 0)
            return fail(error, "a --size in %% needs the logs' names, as they are read twice");
        if (!log_reader_open(&reader, *path, error))
            return false;
        for (uint32_t known = workload.urls.count;
             log_reader_next(&reader, &logged, error) == LINE_READ &&
             workload_add(&workload, &logged, &visit);
             known = workload.urls.count)
            needed += workload.urls.count > known ? visit.size + options->overhead : 0;
        reader.bad_lines = 0; /* the second pass tells of any fault */
        log_reader_close(&reader);
    }
    workload_release(&workload);
    options_scale(options, needed);
    return true;
}

static bool draw(const char *path, struct error *error) {
    FILE *file = fopen(path, "we");
    if (file != NULL)
        report_curves(&report, file);
    return (file != NULL && (ferror(file) | fclose(file)) == 0) ||
           fail(error, "cannot write %s: %s", path, strerror(errno));
}

static bool run(struct options *options, struct error *error) {
    uint64_t bytes = 0;
    progress.wanted = options->progress || (!options->quiet && isatty(STDERR_FILENO));
    if (!measure_logs(options, error) ||
        (options->percents.count > 0 && !find_needed_size(options, error)))
        return false;
    trials_set_up(options, &simulation);
    affinity.rules = options->affinity_rules;
    report.of_teams = options->teams;
    for (int i = 0; i < options->log_count; i++)
        if (!play_log(options->logs[i], &bytes, error))
            return false;
    uint64_t untimed = simulation.workload.untimed_requests + affinity.workload.untimed_requests;
    if (untimed > 0)
        log_line("%lu requests have no time that can be read, and count as 1 ms apart; tdif, "
                 "--affinity and the periods of --cooperate depend on it",
                 untimed);
    if (options->affinity) {
        report_affinity(&affinity, &report, options->json);
    } else {
        simulation_finish(&simulation);
        (options->json ? report_json : options->csv ? report_csv : report_table)(&report);
    }
    if (fflush(stdout) != 0)
        return fail(error, "cannot write the report: %s", strerror(errno));
    return options->svg == NULL || draw(options->svg, error);
}

int main(int count, char *words[]) {
    static struct options options;
    struct error error;
    log_set_tag("umbel-sim");
    bool understood = options_parse(&options, count, words, &error);
    if (understood && run(&options, &error))
        return EXIT_SUCCESS;
    log_line("%s", error.message);
    return understood ? EXIT_FAILURE : EXIT_USAGE;
}
