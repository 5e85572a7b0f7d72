#include "dataplane/port/eal.h"

#include "host/buffers.h"
#include "host/nic.h"

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_lcore.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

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

static unsigned housekeeping_cpu(void) {
    cpu_set_t allowed;
    sched_getaffinity(0, sizeof allowed, &allowed);
    return first_cpu(&allowed);
}

static void add_lcores(struct arguments *arguments, const struct core_list *cores) {
    put_format(&arguments->text, "--lcores=0@%u", housekeeping_cpu());
    for (uint32_t i = 0; i < cores->count; i++)
        put_format(&arguments->text, ",%u@%u", lcore_of_worker(i), cores->each[i]);
    end_argument(arguments);
}

static void allow_pci(struct arguments *arguments, const char *address, const char *options) {
    put_format(&arguments->text, "--allow=%s%s%s", address, options[0] != '\0' ? "," : "", options);
    end_argument(arguments);
}

/* Only the configured PCI devices are probed. Virtual ones are added later, one at a time. */
static void add_pci_devices(struct arguments *arguments, const struct settings *settings) {
    if (!has_physical_port(settings)) {
        add(arguments, "--no-pci");
        add(arguments, "--iova-mode=va");
    }
    for (uint32_t i = 0; i < settings->ports.count; i++) {
        const struct device_settings *device = &settings->ports.each[i].device;
        if (settings->ports.each[i].carrier != i || !device_is_physical(device))
            continue;
        for (uint32_t n = 0; n < device_nic_count(device); n++)
            allow_pci(arguments, device_nic(device, n), device->options);
    }
}

/* All of it now, as some drivers allocate later, when the kernel's pool may have no more. */
static void add_memory(struct arguments *arguments, const struct node_pages *pages, bool is_huge) {
    const uint64_t mebibytes = HUGEPAGE_BYTES / MIB;
    if (is_huge) {
        add(arguments, "--in-memory");
        for (int node = 0; node < node_count(); node++) {
            put(&arguments->text, node == 0 ? TEXT("--socket-mem=") : TEXT(","));
            put_number(&arguments->text, pages->on[node] * mebibytes);
        }
    } else {
        add(arguments, "--no-huge");
        add(arguments, "--no-shconf");
        put(&arguments->text, TEXT("-m"));
        put_number(&arguments->text, node_pages_total(pages) * mebibytes);
    }
    end_argument(arguments);
}

struct node_pages eal_pages_needed(const struct settings *settings) {
    return buffer_pages(settings, node_of_cpu(housekeeping_cpu()));
}

static bool initialise(const struct settings *settings, const struct node_pages *pages,
                       bool is_huge, struct error *error) {
    static char room[32 * KIB]; /* DPDK keeps pointers into its arguments */
    static struct arguments arguments;
    arguments = (struct arguments){.each = {room}, .text = BUILDER_ON(room)};
    add(&arguments, "umbeld");
    add(&arguments, "--no-telemetry");
    add(&arguments, "--log-level=*:error");
    add_lcores(&arguments, &settings->workers.cores);
    add_pci_devices(&arguments, settings);
    add_memory(&arguments, pages, is_huge);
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

static bool claim_nics(const struct settings *settings, struct error *error) {
    for (uint32_t i = 0; i < settings->ports.count; i++) {
        const struct device_settings *device = &settings->ports.each[i].device;
        if (settings->ports.each[i].carrier != i || !device_is_physical(device))
            continue;
        for (uint32_t n = 0; n < device_nic_count(device); n++)
            if (!pci_claim(device_nic(device, n)))
                return fail(error, "another process of Umbel's is using %s", device_nic(device, n));
    }
    return true;
}

bool eal_start(const struct settings *settings, bool is_restart, struct error *error) {
    if (!claim_nics(settings, error))
        return false;
    struct node_pages pages = eal_pages_needed(settings);
    bool needs_huge = has_physical_port(settings);
    if (settings->cache.hugepages == HUGEPAGES_OFF)
        return needs_huge ? fail(error, "the pci driver needs hugepages, which are turned off")
                          : initialise(settings, &pages, false, error);
    struct hugepage_loan loan = hugepages_begin(is_restart);
    bool is_huge = hugepages_borrow_on(&loan, &pages, error);
    if (!is_huge && !needs_huge)
        log_line("packet buffers are in ordinary memory: %s", error->message);
    bool started = (is_huge || !needs_huge) && initialise(settings, &pages, is_huge, error);
    hugepages_settle(&loan);
    return started;
}

void eal_stop(void) {
    rte_eal_cleanup();
}
