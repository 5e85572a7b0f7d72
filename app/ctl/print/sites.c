#include "app/ctl/print/tables.h"

static void print_origin(const json_t *origin) {
    const char *why = string_at(origin, "why");
    printf("  %-40s %s%s%s%s\n", string_at(origin, "url"),
           is_true_at(origin, "backup") ? "backup, " : "", string_at(origin, "state"),
           why != NULL ? ": " : "", why != NULL ? why : "");
}

static void print_site(const json_t *site) {
    const json_t *statuses = json_object_get(site, "statuses"),
                 *origins = json_object_get(site, "origins");
    double requests = number_at(site, "requests");
    printf("%-24s %12.0f ", string_at(site, "name"), requests);
    printf(requests > 0 ? "%6.1f%%" : "      -",
           requests > 0 ? 100 * number_at(site, "hits") / requests : 0);
    printf(" %16.0f %16.0f %9.0f %9.0f\n", number_at(site, "bytes_sent"),
           number_at(site, "origin_bytes"), number_at(statuses, "4xx"), number_at(statuses, "5xx"));
    for (size_t i = 0; i < json_array_size(origins); i++)
        print_origin(json_array_get(origins, i));
}

void print_sites(const json_t *sites) {
    if (json_array_size(sites) == 0)
        puts("No sites are configured.");
    else
        printf("%-24s %12s %7s %16s %16s %9s %9s\n", "site", "requests", "hits", "bytes sent",
               "origin bytes", "4xx", "5xx");
    for (size_t i = 0; i < json_array_size(sites); i++)
        print_site(json_array_get(sites, i));
}
