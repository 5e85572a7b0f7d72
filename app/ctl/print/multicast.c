#include "app/ctl/print/tables.h"

static void print_pumped(const json_t *channels) {
    printf("\n%-15s %9s %9s %8s %10s  %s\n", "pumped to", "requests", "listeners", "pushes", "MiB",
           "prefix");
    for (size_t i = 0; i < json_array_size(channels); i++) {
        const json_t *each = json_array_get(channels, i);
        printf("%-15s %9.0f %9.0f %8.0f %10.1f  %s%s\n", string_at(each, "address"),
               number_at(each, "requests"), number_at(each, "listeners"), number_at(each, "pushes"),
               number_at(each, "pushed_bytes") / MIB, string_at(each, "prefix"),
               is_true_at(each, "by_hand") ? " (by hand)" : "");
    }
}

static void print_heard(const json_t *channels) {
    printf("\n%-15s %-5s %-11s %9s %8s %10s %10s  %s\n", "heard from", "tuned", "why", "requests",
           "stored", "MiB", "used MiB", "prefix");
    for (size_t i = 0; i < json_array_size(channels); i++) {
        const json_t *each = json_array_get(channels, i);
        printf("%-15s %-5s %-11s %9.0f %8.0f %10.1f %10.1f  %s\n", string_at(each, "pump"),
               is_true_at(each, "tuned") ? "yes" : "no", string_at(each, "why"),
               number_at(each, "requests"), number_at(each, "received"),
               number_at(each, "received_bytes") / MIB, number_at(each, "used_bytes") / MIB,
               string_at(each, "prefix"));
    }
}

void print_channels(const json_t *result) {
    const json_t *pumped = json_object_get(result, "pumped"),
                 *heard = json_object_get(result, "heard");
    bool is_pump = is_true_at(result, "pump"), is_filter = is_true_at(result, "filter");
    printf("This node is %s. Other nodes heard: %.0f.",
           is_pump && is_filter ? "a pump and a filter"
           : is_pump            ? "a pump"
           : is_filter          ? "a filter"
                                : "neither a pump nor a filter",
           number_at(result, "nodes"));
    printf(is_pump ? " It may push %.2f MiB a second now.\n" : "\n",
           number_at(result, "allowance") / MIB);
    if (string_at(result, "trouble") != NULL)
        printf("Last trouble: %s\n", string_at(result, "trouble"));
    if (json_array_size(pumped) > 0)
        print_pumped(pumped);
    if (json_array_size(heard) > 0)
        print_heard(heard);
    if (json_array_size(pumped) + json_array_size(heard) == 0)
        puts("There is no channel.");
}

void print_route(const json_t *result) {
    const json_t *chain = json_object_get(result, "chain"),
                 *nodes = json_object_get(result, "nodes");
    if (string_at(result, "text") != NULL) {
        fputs(string_at(result, "text"), stdout);
        return;
    }
    printf("Level %s. %s", string_at(result, "level"),
           json_array_size(chain) > 0 ? "Misses go to" : "No parent has been found");
    for (size_t i = 0; i < json_array_size(chain); i++)
        printf("%s %s", i > 0 ? ", then" : "", string_at(json_array_get(chain, i), "name"));
    puts(is_true_at(result, "cuts_through") ? ", and slow ones also straight to the last." : ".");
    if (json_array_size(nodes) > 0)
        printf("\n%-16s %-22s %-6s %4s\n", "node", "address", "level", "hops");
    for (size_t i = 0; i < json_array_size(nodes); i++) {
        const json_t *each = json_array_get(nodes, i);
        printf("%-16s %-22s %-6s %4.0f%s\n", string_at(each, "name"), string_at(each, "address"),
               string_at(each, "level"), number_at(each, "hops"),
               is_true_at(each, "serving") ? "" : "  not serving");
    }
}
