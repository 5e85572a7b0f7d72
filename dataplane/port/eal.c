#include "dataplane/port/eal.h"

#include "dataplane/port/port.h"

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_lcore.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define MEMORY_BASE (16 * MIB)
/* For each of a queue's buffers, besides the frame: its mbuf, and its share of the other pools. */
#define MEMORY_PER_BUFFER (2 * KIB)

struct arguments {
    int count;
    char *each[16 + PORTS_MAX * BOND_MEMBERS_MAX];
    struct builder text;
};

/* Ends the argument that has been built since the last one. */
static void end_argument(struct arguments *arguments) {
    put(&arguments->text, (struct text){"", 1});
    arguments->each[++arguments->count] = arguments->text.data + arguments->text.len;
}

static void add(struct arguments *arguments, const char *argument) {
    put(&arguments->text, text_of(argument));
    end_argument(arguments);
}

static void add_lcores(struct arguments *arguments, const struct core_list *cores) {
    cpu_set_t allowed;
    sched_getaffinity(0, sizeof allowed, &allowed);
    unsigned housekeeping = 0;
    while (!CPU_ISSET(housekeeping, &allowed))
        housekeeping++;
    put_format(&arguments->text, "--lcores=0@%u", housekeeping);
    for (uint32_t i = 0; i < cores->count; i++)
        put_format(&arguments->text, ",%u@%u", lcore_of_worker(i), cores->each[i]);
    end_argument(arguments);
}

static void allow_pci(struct arguments *arguments, const char *address, const char *options) {
    put_format(&arguments->text, "--allow=%s%s%s", address, options[0] != '\0' ? "," : "", options);
    end_argument(arguments);
}

/* Only the configured PCI devices are probed. Virtual ones are added later, one at a time. */
static bool add_pci_devices(struct arguments *arguments, const struct settings *settings) {
    int before = arguments->count;
    for (uint32_t i = 0; i < settings->ports.count; i++) {
        const struct device_settings *device = &settings->ports.each[i].device;
        if (settings->ports.each[i].carrier != i || !device_is_physical(device))
            continue;
        if (device->driver == DRIVER_PCI)
            allow_pci(arguments, device->name, device->options);
        for (uint32_t m = 0; m < device->member_count; m++)
            allow_pci(arguments, device->members[m], device->options);
    }
    return arguments->count > before;
}

uint64_t eal_memory_needed(const struct settings *settings) {
    uint64_t each_worker = 0;
    for (uint32_t i = 0; i < settings->ports.count; i++) {
        const struct device_settings *device = &settings->ports.each[i].device;
        if (settings->ports.each[i].carrier == i)
            each_worker += (uint64_t)port_buffer_count(device) *
                           (port_buffer_size(device) + MEMORY_PER_BUFFER);
    }
    return round_up(MEMORY_BASE + each_worker * settings->workers.cores.count, 2 * MIB);
}

bool eal_start(const struct settings *settings, bool hugepages, struct error *error) {
    static char room[32 * KIB]; /* DPDK keeps pointers into its arguments */
    static struct arguments arguments;
    arguments = (struct arguments){.each = {room}, .text = BUILDER_ON(room)};
    add(&arguments, "umbeld");
    add(&arguments, "--no-telemetry");
    add(&arguments, "--log-level=*:error");
    add_lcores(&arguments, &settings->workers.cores);
    if (!add_pci_devices(&arguments, settings)) {
        add(&arguments, "--no-pci");
        add(&arguments, "--iova-mode=va");
    } else if (!hugepages) {
        return fail(error, "the pci driver needs hugepages");
    }
    if (hugepages) {
        add(&arguments, "--in-memory");
    } else {
        add(&arguments, "--no-huge");
        add(&arguments, "--no-shconf");
    }
    /* All of it now, as some drivers allocate later, when the kernel's pool may have no more. */
    put_format(&arguments.text, "-m%u", (unsigned)(eal_memory_needed(settings) / MIB));
    end_argument(&arguments);
    ASSERT(!arguments.text.overflowed);
    arguments.each[arguments.count] = NULL;

    /* DPDK makes a directory even when told to share nothing. Have it made where we can tidy it. */
    mkdir(settings->state_dir, 0755);
    setenv("RUNTIME_DIRECTORY", settings->state_dir, true);
    if (rte_eal_init(arguments.count, arguments.each) < 0)
        return fail(error, "DPDK did not start: %s", rte_strerror(rte_errno));
    char *directory = strdupa(rte_eal_get_runtime_dir());
    if (rmdir(directory) == 0) {
        *strrchr(directory, '/') = '\0';
        rmdir(directory);
    }
    return true;
}

void eal_stop(void) {
    rte_eal_cleanup();
}
