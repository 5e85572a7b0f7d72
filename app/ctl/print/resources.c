#include "app/ctl/print/tables.h"

#define HOLDERS_SHOWN 3

static void print_amount(const json_t *resource, double amount) {
    if (strcmp(string_at(resource, "unit"), "bytes") == 0)
        printf(" %8.1f MiB", amount / MIB);
    else
        printf(" %12.0f", amount);
}

static void print_holders(const json_t *resource, const char *side) {
    const json_t *holders = json_object_get(resource, side);
    for (size_t i = 0; i < min_of(json_array_size(holders), HOLDERS_SHOWN); i++) {
        const json_t *holder = json_array_get(holders, i);
        printf("%-14s", "");
        print_amount(resource, number_at(holder, "held"));
        printf("  %s %s\n", string_at(holder, "kind"), string_at(holder, "name"));
    }
}

void print_resources(const json_t *resources) {
    printf("%-14s %12s %12s %10s %10s\n", "resource", "held", "limit", "evictions", "refusals");
    for (size_t i = 0; i < json_array_size(resources); i++) {
        const json_t *resource = json_array_get(resources, i);
        printf("%-14s", string_at(resource, "name"));
        print_amount(resource, number_at(resource, "held"));
        print_amount(resource, number_at(resource, "limit"));
        printf(" %10.0f %10.0f\n", number_at(resource, "evictions"),
               number_at(resource, "refusals"));
        print_holders(resource, "clients");
        print_holders(resource, "origins");
    }
}
