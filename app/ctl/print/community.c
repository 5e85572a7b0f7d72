#include "app/ctl/print/tables.h"

static void print_member(const json_t *member) {
    const json_t *table = json_object_get(member, "table");
    const char *name = string_at(member, "name");
    printf("%-16s %-22s %-6s %5.0f", name != NULL ? name : string_at(member, "id"),
           string_at(member, "address"), string_at(member, "role"), number_at(member, "rank"));
    if (name != NULL)
        printf(" %10.0f %9.0f %7.0f", number_at(member, "local_hits"),
               number_at(member, "quasi_hits"), number_at(member, "false_hits"));
    if (json_is_object(table))
        printf(" %10.0f %2.0f %6.1fs %s", number_at(table, "bits"), number_at(table, "hashes"),
               number_at(table, "age_seconds"), string_at(table, "state"));
    putchar('\n');
}

void print_community(const json_t *result) {
    const json_t *members = json_object_get(result, "members"),
                 *tables = json_object_get(result, "tables");
    printf("Role %s, state %s.", string_at(result, "role"), string_at(result, "state"));
    if (string_at(result, "parent") != NULL)
        printf(" The parent is %s.", string_at(result, "parent"));
    printf("\nThis node has had %.0f local hits, %.0f quasi hits and %.0f false hits.\n",
           number_at(result, "local_hits"), number_at(result, "quasi_hits"),
           number_at(result, "false_hits"));
    if (string_at(result, "trouble") != NULL)
        printf("Last trouble: %s\n", string_at(result, "trouble"));
    if (json_array_size(members) == 0)
        return;
    printf("\n%-16s %-22s %-6s %5s", "member", "address", "role", "rank");
    if (json_is_object(tables))
        printf(" %10s %9s %7s %10s %2s %7s %s", "local hits", "quasi", "false", "table's m", "k",
               "age", "state");
    putchar('\n');
    for (size_t i = 0; i < json_array_size(members); i++)
        print_member(json_array_get(members, i));
    if (json_is_object(tables))
        printf("\nThe tables take %.1f of %.1f MiB.\n", number_at(tables, "used_bytes") / MIB,
               number_at(tables, "capacity_bytes") / MIB);
    else
        puts("\nThe parent shows their names, tables and hits.");
}
