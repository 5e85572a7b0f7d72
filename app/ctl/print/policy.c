#include "app/ctl/print/tables.h"
#include "cache/policy/choice.h"

static void print_shares(char mark, const char *name, const json_t *shares, const char *format) {
    printf("%c %-22s", mark, name);
    for (const char *const *objective = objective_names; *objective != NULL; objective++)
        printf(format, 100 * number_at(shares, *objective));
    putchar('\n');
}

static void print_partition(json_t *partition) {
    const char *in_use = string_at(partition, "in_use"), *name;
    printf("%s: %s", string_at(partition, "name"), in_use);
    if (strcmp(string_at(partition, "policy"), "auto") == 0)
        printf(", chosen by auto to save %s", string_at(partition, "objective"));
    printf("\n%.1f of about %.1f MiB in %.0f items; %.0f evictions, %.0f changes of policy\n",
           number_at(partition, "used_bytes") / MIB, number_at(partition, "capacity_bytes") / MIB,
           number_at(partition, "items"), number_at(partition, "evictions"),
           number_at(partition, "switches"));
    printf(
        "The shadows sample 1 object in %.0f, and have seen %.0f requests\n\n  %-22s%10s%10s%10s\n",
        1 / number_at(partition, "sampled_share"), number_at(partition, "sampled_requests"),
        "share saved", "bytes", "requests", "time");
    json_t *shares;
    json_object_foreach(json_object_get(partition, "scores"), name, shares)
        print_shares(strcmp(name, in_use) == 0 ? '*' : ' ', name, shares, "%9.1f%%");
    print_shares(' ', "with twice the memory", json_object_get(partition, "doubled"), "%9.1f%%");
    print_shares(' ', "which would gain", json_object_get(partition, "doubled_gain"), "%+9.1f%%");
}

void print_partitions(const json_t *partitions) {
    for (size_t i = 0; i < json_array_size(partitions); i++) {
        fputs(i > 0 ? "\n" : "", stdout);
        print_partition(json_array_get(partitions, i));
    }
}
