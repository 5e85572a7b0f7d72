#include "app/ctl/print/tables.h"

#define NEIGHBOURS_PRINTED 20

static void print_holders(const char *title, const json_t *holders, size_t most) {
    size_t count = json_array_size(holders);
    if (count > 0)
        printf("\n%-16s %-22s %-8s %8s %8s %12s\n", title, "address", "state", "rtt ms", "Mb/s",
               "fetched MiB");
    for (size_t i = 0; i < min_of(count, most); i++) {
        const json_t *each = json_array_get(holders, i);
        printf("%-16s %-22s %-8s", string_at(each, "name"), string_at(each, "address"),
               string_at(each, "state"));
        for (size_t column = 0; column < 2; column++) {
            double value = column == 0 ? number_at(each, "rtt_us") / 1e3
                                       : number_at(each, "bytes_per_second") * 8 / 1e6;
            printf(value > 0 ? " %8.1f" : "        -", value);
        }
        printf(" %12.1f\n", number_at(each, "fetched_bytes") / MIB);
    }
    if (count > most)
        printf("and %zu more, which --json lists\n", count - most);
}

static void print_groups(const json_t *groups) {
    const json_t *largest = json_object_get(groups, "largest");
    printf("\nGroups: in %.0f, of which %.0f are pages. %.0f more are waiting or full.\n",
           number_at(groups, "joined"), number_at(groups, "pages"),
           number_at(groups, "candidates"));
    if (json_array_size(largest) > 0)
        printf("%10s %9s  %s\n", "MiB", "resources", "largest");
    for (size_t i = 0; i < json_array_size(largest); i++) {
        const json_t *each = json_array_get(largest, i);
        printf("%10.1f %9.0f  %s\n", number_at(each, "bytes") / MIB, number_at(each, "resources"),
               string_at(each, "url"));
    }
}

static void print_totals(const json_t *lookups, const json_t *savings) {
    printf(
        "Look-ups: %.0f, of which %.0f found a holder, in %.1f ms (median) or %.1f (90%%).\n"
        "Misses sent past it: %.0f late, %.0f avoided, %.0f for near origins, %.0f over a limit.\n",
        number_at(lookups, "made"), number_at(lookups, "found"),
        number_at(lookups, "median_us") / 1e3, number_at(lookups, "p90_us") / 1e3,
        number_at(lookups, "late"), number_at(lookups, "avoided"), number_at(lookups, "skipped"),
        number_at(lookups, "refused"));
    printf("Savings: %.0f misses and %.0f preloads, %.1f MiB, which is %.1f%% of all that was "
           "fetched.\n"
           "Other members have made %.0f requests here.\n",
           number_at(savings, "hits"), number_at(savings, "preloads"),
           number_at(savings, "bytes") / MIB, 100 * number_at(savings, "share"),
           number_at(savings, "served"));
}

void print_overlay(const json_t *result) {
    const json_t *holders = json_object_get(result, "holders");
    const char *state = string_at(result, "state");
    if (holders != NULL) {
        printf("%s is held by %zu other member%s%s.\n", string_at(result, "url"),
               json_array_size(holders), json_array_size(holders) == 1 ? "" : "s",
               is_true_at(result, "here") ? ", and by this one" : "");
        print_holders("holder", holders, SIZE_MAX);
    } else if (strcmp(state, "off") == 0) {
        puts("This node is in no overlay; see overlay.networks.");
    } else {
        printf(strcmp(state, "joined") == 0
                   ? "This node is in the overlay \"%s\".\n"
                   : "No member of the overlay \"%s\" answers. Members need the same overlay.name "
                     "and\n"
                     "operator's key, and all but the first need overlay.bootstrap.\n",
               string_at(result, "name"));
        print_totals(json_object_get(result, "lookups"), json_object_get(result, "savings"));
        print_holders("neighbour", json_object_get(result, "neighbours"), NEIGHBOURS_PRINTED);
        print_groups(json_object_get(result, "groups"));
    }
}
