#include "app/daemon/placement.h"

#include "host/buffers.h"

#include <numa.h>
#include <sched.h>

static void prefer_port_node(const struct settings *settings) {
    const struct device_settings *device = &settings->ports.each[0].device;
    const struct core_list *cores = &settings->workers.cores;
    int node = device_node(device, ANY_NODE);
    if (node == ANY_NODE || numa_available() < 0)
        return;
    numa_set_preferred(node);
    for (uint32_t i = 0; i < cores->count; i++)
        if (node_of_cpu(cores->each[i]) != node)
            log_line("CPU %u is not on NUMA node %d with port %s, so its worker will be slower",
                     cores->each[i], node, device->name);
}

static void avoid_worker_cores(const struct core_list *cores) {
    cpu_set_t allowed;
    sched_getaffinity(0, sizeof allowed, &allowed);
    for (uint32_t i = 0; i < cores->count; i++)
        CPU_CLR(cores->each[i], &allowed);
    if (CPU_COUNT(&allowed) > 0)
        sched_setaffinity(0, sizeof allowed, &allowed);
}

void place_process(const struct settings *settings) {
    prefer_port_node(settings);
    avoid_worker_cores(&settings->workers.cores);
}
