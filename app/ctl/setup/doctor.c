/* doctor: whether this machine can run a configuration well, and how to mend what it cannot. */
#include "app/ctl/commands.h"
#include "app/ctl/print/result.h"
#include "app/ctl/setup/machine.h"
#include "app/ctl/setup/routes.h"
#include "app/host/hugepages.h"
#include "app/host/privileges.h"
#include "cache/arena/arena.h"
#include "control/cli/json_text.h"
#include "control/config/config.h"
#include "control/trust/credentials.h"

#include <inttypes.h>
#include <stdarg.h>
#include <unistd.h>

/* Besides cache.memory and its index: the board and the peers' tables, and for each worker its lane
 * and its buffers on each port. */
#define FIXED_BYTES (128 * MIB)
#define BYTES_PER_QUEUE (48 * MIB)

enum grade { FINE, WARNING, FAULT };

struct examination {
    const struct settings *settings;
    json_t *findings;
    bool has_fault;
};

static void note(struct examination *exam, const char *topic, enum grade grade, const char *format,
                 ...) PRINTF_LIKE(4);

/* The fix follows the finding, after a line break. */
static void note(struct examination *exam, const char *topic, enum grade grade, const char *format,
                 ...) {
    static const char *const grades[] = {"ok", "warning", "fault"};
    char said[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(said, sizeof said, format, arguments);
    va_end(arguments);
    struct text fix = text_of(said), finding = text_cut(&fix, '\n');
    json_array_append_new(exam->findings,
                          json_pack("{ss ss so so}", "check", topic, "result", grades[grade],
                                    "finding", json_text(finding), "fix",
                                    fix.len > 0 ? json_text(fix) : json_null()));
    exam->has_fault |= grade == FAULT;
}

static bool has_pci_port(const struct settings *settings) {
    for (uint32_t i = 0; i < settings->ports.count; i++)
        if (settings->ports.each[i].device.driver == DRIVER_PCI ||
            strchr(settings->ports.each[i].device.members[0], ':') != NULL)
            return true;
    return false;
}

static void examine_hugepages(struct examination *exam) {
    const struct settings *settings = exam->settings;
    uint64_t bytes = settings->cache.memory + settings->cache.memory / 12 + FIXED_BYTES +
                     BYTES_PER_QUEUE * settings->workers.cores.count * settings->ports.count;
    uint64_t needed = bytes / HUGEPAGE_BYTES,
             reserved = max_of(number_in(fact_in(HUGEPAGE_POOL "nr_hugepages")) + 1, 1) - 1;
    if (bytes > meminfo_bytes("MemTotal"))
        note(exam, "memory", FAULT,
             "it needs about %" PRIu64 " MiB, and the machine has %" PRIu64 "\nlower cache.memory",
             bytes / MIB, meminfo_bytes("MemTotal") / MIB);
    else if (settings->cache.hugepages == HUGEPAGES_OFF)
        note(exam, "hugepages", has_pci_port(settings) ? FAULT : WARNING,
             "they are turned off, which is slower, and the pci driver needs them\nset "
             "cache.hugepages = \"auto\"");
    else if (reserved < needed)
        note(exam, "hugepages", WARNING,
             "about %1$" PRIu64 " are needed and %2$" PRIu64
             " are set aside; umbeld will try to add the rest\n"
             "add hugepages=%1$" PRIu64
             " to the kernel's command line, or run: sysctl vm.nr_hugepages=%1$" PRIu64,
             needed, reserved);
    else
        note(exam, "hugepages", FINE, "%" PRIu64 " are set aside, for about %" PRIu64, reserved,
             needed);
}

static bool is_lifeline(struct examination *exam, const char *interface) {
    bool is_default = carries_default_route(interface);
    if (is_default || has_kernel_address(interface))
        note(exam, "nic", is_default ? FAULT : WARNING,
             "%s carries %s, which Umbel would take away\n"
             "give Umbel another NIC, or first move the host's address as docs/deployment.md says "
             "under one NIC",
             interface, is_default ? "the host's default route" : "an address of the host");
    return is_default;
}

static void examine_numa(struct examination *exam, const char *device, long node) {
    const struct core_list *cores = &exam->settings->workers.cores;
    struct fact near = cpus_near(node);
    cpu_set_t cpus = cpus_in(near);
    for (uint32_t i = 0; near.string[0] != '\0' && i < cores->count; i++)
        if (!CPU_ISSET(cores->each[i], &cpus)) {
            note(exam, "numa", WARNING,
                 "CPU %u is not on node %ld with %s\nchoose workers.cores among %s", cores->each[i],
                 node, device, near.string);
            return;
        }
    note(exam, "numa", FINE, "no worker is on another node than %s", device);
}

static void examine_pci(struct examination *exam, const char *given) {
    struct fact address = pci_address_of(given),
                driver = fact_linked("/sys/bus/pci/devices/%s/driver", address.string);
    /* This driver shares the NIC with the kernel, and needs no VFIO. */
    bool is_shared = strcmp(driver.string, "mlx5_core") == 0;
    if (!nic_exists(address.string, true)) {
        note(exam, "nic", FAULT, "there is no PCI device %s\nfind its address with: lspci -D",
             address.string);
        return;
    }
    if (is_lifeline(exam, interface_on(address.string).string))
        return;
    if (is_shared || strcmp(driver.string, "vfio-pci") == 0)
        note(exam, "nic", FINE, "%s is bound to %s", address.string, driver.string);
    else
        note(exam, "nic", FAULT, "%1$s is bound to %2$s\nrun: driverctl set-override %1$s vfio-pci",
             address.string, driver.string[0] != '\0' ? driver.string : "no driver");
    if (is_shared ||
        fact_linked("/sys/bus/pci/devices/%s/iommu_group", address.string).string[0] != '\0')
        note(exam, "iommu", FINE, "%s has what it needs", address.string);
    else
        note(exam, "iommu", FAULT,
             "%s is in no IOMMU group\nturn on VT-d or AMD-Vi in the firmware, add "
             "intel_iommu=on iommu=pt to the kernel's command line, and reboot",
             address.string);
    examine_numa(exam, address.string, nic_node(address.string, true));
}

static void examine_interface(struct examination *exam, const char *name, bool is_xdp) {
    size_t queues = queues_of(name);
    uint32_t workers = exam->settings->workers.cores.count;
    if (!nic_exists(name, false)) {
        note(exam, "nic", FAULT, "there is no interface %s\nchoose one of those in: ip link", name);
        return;
    }
    if (is_lifeline(exam, name))
        return;
    if (is_xdp && queues != workers)
        note(
            exam, "nic", FAULT,
            "%1$s has %2$zu queues, and af_xdp needs %3$u\nrun systemctl edit umbel, and add under "
            "[Service]: ExecStartPre=-/sbin/ethtool -L %1$s combined %3$u",
            name, queues, workers);
    else
        note(exam, "nic", FINE, "%s can be used", name);
    examine_numa(exam, name, nic_node(name, false));
}

static void examine_port(struct examination *exam, const struct device_settings *device) {
    if (device->driver == DRIVER_PCI)
        examine_pci(exam, device->name);
    else if (device->driver == DRIVER_AF_XDP || device->driver == DRIVER_AF_PACKET)
        examine_interface(exam, device->name, device->driver == DRIVER_AF_XDP);
    for (uint32_t i = 0; i < device->member_count; i++)
        if (strchr(device->members[i], ':') != NULL)
            examine_pci(exam, device->members[i]);
        else
            examine_interface(exam, device->members[i], false);
}

static void examine_cores(struct examination *exam) {
    const struct core_list *cores = &exam->settings->workers.cores;
    cpu_set_t isolated = cpus_in(fact_in("/sys/devices/system/cpu/isolated")),
              online = cpus_in(fact_in("/sys/devices/system/cpu/online"));
    char list[WORKERS_MAX * 6] = "";
    struct builder out = BUILDER_ON(list);
    bool are_isolated = true;
    for (uint32_t i = 0; i < cores->count; i++) {
        put_format(&out, "%s%u", i > 0 ? "," : "", cores->each[i]);
        are_isolated &= CPU_ISSET(cores->each[i], &isolated);
        CPU_CLR(cores->each[i], &online);
    }
    if (CPU_COUNT(&online) == 0)
        note(exam, "cores", WARNING,
             "no CPU is left for the control plane\ntake CPU 0 out of workers.cores");
    else if (!are_isolated)
        note(exam, "cores", WARNING,
             "other tasks may run on the workers' CPUs\n"
             "add isolcpus=%1$s nohz_full=%1$s rcu_nocbs=%1$s to the kernel's command line",
             list);
    else
        note(exam, "cores", FINE, "%s are isolated", list);
}

static void examine_access(struct examination *exam, const struct account_ids *ids,
                           const char *path, int mode) {
    if (path[0] != '\0' && !privileges_allow(ids, path, mode))
        note(exam, "privileges", FAULT,
             "%1$s cannot %2$s %3$s\ngive it, or its directory if it is new, to %1$s with chown",
             ids->name, mode == R_OK ? "read" : "write", path);
}

static void examine_user(struct examination *exam, const char *config_path) {
    const struct settings *settings = exam->settings;
    const char *user = settings->privileges.user;
    struct account_ids ids;
    struct error error;
    if (!privileges_find(user, &ids, &error)) {
        note(exam, "privileges", FAULT, "there is no user %1$s\nrun: useradd --system %1$s", user);
        return;
    }
    if (user[0] == '\0')
        note(exam, "privileges", WARNING,
             "both planes would stay root\nadd: privileges = { user = \"umbel\"; };");
    else
        note(exam, "privileges", FINE, "both planes become %s", user);
    examine_access(exam, &ids, config_path, R_OK);
    examine_access(exam, &ids, settings->log.access, W_OK);
    for (uint32_t i = 0; i < settings->disk.count; i++)
        examine_access(exam, &ids, settings->disk.each[i].path, R_OK | W_OK);
}

static void examine(struct examination *exam, struct settings *settings, const char *path) {
    struct credentials credentials;
    struct error error;
    if (!config_load(path, settings, &error) ||
        !credentials_load(&credentials, &settings->trust, &error)) {
        note(exam, "config", FAULT, "%s\nmend that, or write a new file with: umbelctl init",
             error.message);
        return;
    }
    credentials_release(&credentials);
    note(exam, "config", FINE, "%s is valid", path);
    examine_hugepages(exam);
    for (uint32_t i = 0; i < settings->ports.count; i++)
        if (settings->ports.each[i].carrier == i)
            examine_port(exam, &settings->ports.each[i].device);
    examine_cores(exam);
    examine_user(exam, path);
}

bool examine_machine(const struct invocation *invocation, struct error *error) {
    static struct settings settings;
    struct examination exam = {&settings, json_array(), false};
    examine(&exam, &settings, invocation->word_count > 1 ? invocation->words[1] : USUAL_CONFIG);
    json_t *result = json_pack("{sb so}", "ok", !exam.has_fault, "findings", exam.findings);
    if (invocation->json)
        print_result(COMMAND_doctor, result, true);
    for (size_t i = 0; !invocation->json && i < json_array_size(exam.findings); i++) {
        const json_t *each = json_array_get(exam.findings, i);
        printf("%-8s %-11s %s\n", string_at(each, "result"), string_at(each, "check"),
               string_at(each, "finding"));
        if (string_at(each, "fix") != NULL)
            printf("%-8s %-11s %s\n", "", "  to fix:", string_at(each, "fix"));
    }
    json_decref(result);
    error->message[0] = '\0';
    return !exam.has_fault;
}
