#include "app/exit_status.h"
#include "app/load/prepare.h"
#include "app/load/report.h"

#include <sodium.h>

int main(int count, char *words[]) {
    static struct options options;
    static struct outcome outcome;
    struct error error = {"cannot start libsodium"};
    log_set_tag("umbel-load");
    if (!options_parse(&options, count, words, &error) || !prepare(&options, &error)) {
        log_line("%s", error.message);
        return EXIT_USAGE;
    }
    if (sodium_init() < 0 || !run_load(&options, &outcome, &error)) {
        log_line("%s", error.message);
        return EXIT_FAILURE;
    }
    if (options.json)
        report_json(&outcome);
    else
        report_table(&options, &outcome);
    for (size_t fault = 0; fault < FAULT_COUNT; fault++)
        if (outcome.faults[fault] > 0)
            return EXIT_FAILURE;
    /* A few are always just due at the end. */
    return outcome.tally.unsent > outcome.tally.sent / 100 + 1 ? EXIT_FAILURE : EXIT_SUCCESS;
}
