/* umbelctl disk. */
#include "app/ctl/ask.h"
#include "app/ctl/print.h"
#include "control/text/progress.h"

#include <unistd.h>

#define POLL_EVERY (200 * MILLISECOND)
#define STEPS 10000

static void print_disk(const json_t *disk) {
    printf("%-7s %9.2f %9.2f %10.0f %10.2f %11.2f %6.0f %7.0f  %s\n", string_at(disk, "state"),
           number_at(disk, "size_bytes") / GIB, number_at(disk, "used_bytes") / GIB,
           number_at(disk, "objects"), number_at(disk, "read_bytes") / GIB,
           number_at(disk, "written_bytes") / GIB, number_at(disk, "errors"),
           number_at(disk, "damaged"), string_at(disk, "path"));
    if (string_at(disk, "note") != NULL)
        printf("  %s\n", string_at(disk, "note"));
}

static void print_disks(const json_t *result) {
    const json_t *disks = json_object_get(result, "disks");
    if (json_array_size(disks) == 0) {
        puts("No disks are configured.");
        return;
    }
    printf("%-7s %9s %9s %10s %10s %11s %6s %7s  %s\n", "state", "GiB", "used GiB", "objects",
           "read GiB", "written GiB", "errors", "damaged", "path");
    for (size_t i = 0; i < json_array_size(disks); i++)
        print_disk(json_array_get(disks, i));
    printf("\n%.0f hits, which is %.1f%% of the requests that memory missed. %.1f MiB wait to be "
           "written.\n",
           number_at(result, "hits"), 100 * number_at(result, "hit_ratio"),
           number_at(result, "queued_bytes") / MIB);
    if (number_at(result, "timeouts") > 0)
        printf("%.0f waits took longer than timeouts.disk, for a slow disk or for memory to read "
               "into.\n",
               number_at(result, "timeouts"));
}

/* Takes over `result`. */
static bool follow_check(const struct invocation *invocation, json_t *result, struct error *error) {
    struct progress progress = {
        .wanted = invocation->progress, .things = "records", .total = STEPS};
    while (result != NULL && json_is_true(json_object_get(result, "running"))) {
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
    if (invocation->json || json_object_get(result, "disks") == NULL)
        print_result(COMMAND_disk, result, invocation->json);
    else
        print_disks(result);
    json_decref(result);
    return true;
}

bool disk_is_understood(const struct invocation *invocation, struct error *error) {
    const char *verb = invocation->word_count > 1 ? invocation->words[1] : "check";
    return strcmp(verb, "check") == 0 ||
           (strcmp(verb, "format") == 0 && invocation->word_count == 3) ||
           fail(error, "disk takes nothing, check [PATH] or format PATH");
}
