#include "app/ctl/print/tables.h"

static void print_member(const json_t *member) {
    printf("%-22s %-5s %6.0f %5.1f%% ", string_at(member, "address"), string_at(member, "state"),
           number_at(member, "weight"), 100 * number_at(member, "share"));
    printf(number_at(member, "rtt_us") > 0 ? "%7.2f" : "      -",
           number_at(member, "rtt_us") / 1000);
    printf(" %10.0f %8.0f%s\n", number_at(member, "requests"), number_at(member, "failures"),
           is_true_at(member, "behind") ? "  behind with purges" : "");
}

void print_pool(const json_t *result) {
    const json_t *members = json_object_get(result, "members");
    if (json_array_size(members) == 0) {
        puts("No pool is configured.");
        return;
    }
    printf("%-22s %-5s %6s %6s %7s %10s %8s\n", "member", "state", "weight", "share", "rtt ms",
           "requests", "failures");
    for (size_t i = 0; i < json_array_size(members); i++)
        print_member(json_array_get(members, i));
    printf(
        "\nOwners have had %.0f requests from us, have declined %.0f, and have sent %.0f bytes.\n"
        "Of what they sent, %.0f objects and slices were hot and were kept, and %.0f were not.\n"
        "We have had %.0f requests from other members.\n",
        number_at(result, "requests"), number_at(result, "declined"), number_at(result, "bytes"),
        number_at(result, "replicas_kept"), number_at(result, "replicas_dropped"),
        number_at(result, "served"));
}
