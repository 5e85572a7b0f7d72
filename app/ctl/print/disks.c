#include "app/ctl/print/tables.h"

static void print_disk(const json_t *disk) {
    printf("%-7s %9.2f %9.2f %10.0f %10.2f %11.2f %6.0f %7.0f  %s\n", string_at(disk, "state"),
           number_at(disk, "size_bytes") / GIB, number_at(disk, "used_bytes") / GIB,
           number_at(disk, "objects"), number_at(disk, "read_bytes") / GIB,
           number_at(disk, "written_bytes") / GIB, number_at(disk, "errors"),
           number_at(disk, "damaged"), string_at(disk, "path"));
    if (string_at(disk, "note") != NULL)
        printf("  %s\n", string_at(disk, "note"));
}

void print_disks(const json_t *result) {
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
