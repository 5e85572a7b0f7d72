#include "app/ctl/ask.h"
#include "app/ctl/print/result.h"
#include "control/text/progress.h"

#include <unistd.h>

#define POLL_EVERY (200 * MILLISECOND)
#define STEPS 10000

/* Takes over `result`. */
static bool follow_check(const struct invocation *invocation, json_t *result, struct error *error) {
    struct progress progress = {
        .wanted = invocation->progress, .things = "records", .total = STEPS};
    while (result != NULL && is_true_at(result, "running")) {
        progress_show(&progress, (uint64_t)(number_at(result, "done_share") * STEPS),
                      (uint64_t)number_at(result, "records"));
        json_decref(result);
        usleep(POLL_EVERY);
        result = ask(invocation->socket, (const char *[]){"check_progress"}, 1, error);
    }
    progress_hide(&progress);
    if (result == NULL)
        return false;
    json_object_del(result, "running");
    json_object_del(result, "done_share");
    double damaged = number_at(result, "damaged"), unread = number_at(result, "unread");
    if (invocation->json)
        print_result(COMMAND_disk, result, true);
    else
        printf("Read %.0f records, of %.1f MiB. %.0f were damaged and have been dropped, and %.0f "
               "could not be read.\n",
               number_at(result, "records"), number_at(result, "bytes") / MIB, damaged, unread);
    json_decref(result);
    error->message[0] = '\0';
    return damaged + unread == 0;
}

bool manage_disks(const struct invocation *invocation, struct error *error) {
    json_t *result = ask(invocation->socket, (const char *const *)invocation->words,
                         invocation->word_count, error);
    if (result == NULL || json_object_get(result, "running") != NULL)
        return follow_check(invocation, result, error);
    print_result(COMMAND_disk, result, invocation->json);
    json_decref(result);
    return true;
}

bool disk_is_understood(const struct invocation *invocation, struct error *error) {
    const char *verb = invocation->word_count > 1 ? invocation->words[1] : "check";
    return strcmp(verb, "check") == 0 ||
           (strcmp(verb, "format") == 0 && invocation->word_count == 3) ||
           fail(error, "disk takes nothing, check [PATH] or format PATH");
}
