/* init: writes a first configuration, for a NIC that the host can spare, and does no more. */
#include "app/ctl/commands.h"
#include "app/ctl/print/result.h"
#include "app/ctl/setup/probe.h"
#include "app/ctl/setup/routes.h"
#include "control/cli/json_text.h"
#include "control/config/config.h"
#include "host/nic.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <pwd.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#define FIRST_WORKERS_MAX 8

struct nic {
    struct fact device;
    bool is_pci;
};

static bool take_named(struct nic *nic, const char *name, struct error *error) {
    nic->is_pci = is_pci_address(name);
    snprintf(nic->device.string, sizeof nic->device.string, "%s",
             nic->is_pci ? pci_address_of(name).string : name);
    if (!nic_exists(name))
        return fail(error, "this machine has no NIC %s", name);
    return !carries_default_route(nic->is_pci ? pci_interface(nic->device.string).string : name) ||
           fail(error, "%s carries the host's default route, so nothing is written", name);
}

static bool is_given_to_dpdk(const char *address) {
    return strncmp(fact_in(PCI_DEVICES "%s/class", address).string, "0x0200", 6) == 0 &&
           pci_is_bound_for_dpdk(address) && !pci_is_bifurcated(address);
}

/* One that is bound for DPDK has been chosen already. Otherwise only one may be spare. */
static bool choose(struct nic *nic, struct error *error) {
    char names[512] = "";
    struct builder out = BUILDER_ON(names);
    size_t count = 0;
    for (int pass = 0; pass < 2 && count == 0; pass++) {
        glob_t found;
        size_t total = paths_matching(&found, pass == 0 ? PCI_DEVICES "*" : "/sys/class/net/*");
        for (size_t i = 0; i < total; i++) {
            const char *name = last_part_of(found.gl_pathv[i]);
            bool is_nic = pass == 0 ? is_given_to_dpdk(name)
                                    : paths_matching(NULL, "/sys/class/net/%s/device", name) > 0;
            if (is_nic && take_named(&(struct nic){0}, name, error) && take_named(nic, name, error))
                put_format(&out, "%s%s", count++ > 0 ? ", " : "", name);
        }
        globfree(&found);
    }
    return count == 1 ||
           (count > 1 ? fail(error, "name one of these NICs after the gateway: %s", names)
                      : fail(error, "no NIC is free: each carries the host's default route"));
}

/* The kernel's driver knows them while it has the NIC, and then DPDK's. */
static struct port_limits limits_of(const struct nic *nic) {
    const char *name = nic->device.string;
    struct fact interface = nic->is_pci ? pci_interface(name) : nic->device;
    struct port_limits limits = {.queues = 1};
    struct error error;
    if (interface.string[0] != '\0') {
        struct channels channels = channels_of(interface.string);
        uint32_t usable = nic->is_pci ? channels.most : channels.are_fixed ? 1 : channels.count;
        limits.queues = (uint16_t)min_of(usable, UINT16_MAX);
        limits.needs_power_of_two = nic->is_pci && strcmp(pci_driver(name).string, "vmxnet3") == 0;
    } else if (!pci_is_bound_for_dpdk(name)) {
        log_line("choosing one worker, as %s has no driver that could count its queues", name);
    } else if (probe_nic(name, "", &limits, &error) != PROBE_FOUND) {
        log_line("choosing one worker, as the NIC's queues cannot be counted: %s", error.message);
    }
    return limits;
}

/* The last of the NIC's node, and never CPU 0 unless it is the only one. */
static void put_cores(struct builder *out, const struct nic *nic) {
    cpu_set_t near = cpus_in(cpus_near(nic_node(nic->device.string)));
    uint64_t most = min_of((uint64_t)get_nprocs() / 2, FIRST_WORKERS_MAX);
    CPU_CLR(0, &near);
    if (CPU_COUNT(&near) > 0)
        most = min_of(most, (uint64_t)CPU_COUNT(&near));
    size_t count = 0, wanted = port_limits_fit(limits_of(nic), (uint32_t)max_of(most, 1));
    for (int cpu = get_nprocs() - 1; cpu > 0 && count < wanted; cpu--)
        if (CPU_COUNT(&near) == 0 || CPU_ISSET(cpu, &near))
            put_format(out, "%s%d", count++ > 0 ? ", " : "", cpu);
    put(out, count == 0 ? TEXT("0") : TEXT(""));
}

static void put_config(struct builder *out, const struct nic *nic, struct prefix own,
                       const char *gateway) {
    char host[NODE_NAME_MAX + 1] = "edge1";
    gethostname(host, sizeof host - 1);
    host[strcspn(host, ".")] = '\0';
    put_format(out,
               "# umbelctl keys explains each key, and umbelctl doctor checks this file.\n"
               "name       = \"%s\";\nstate_dir  = \"" USUAL_STATE_DIR "\";\n",
               host);
    put(out, getpwnam("umbel") != NULL ? TEXT("privileges = { user = \"umbel\"; };\n") : TEXT(""));
    if (!nic->is_pci)
        put(out, TEXT("# " AF_XDP_COST "\n"));
    put_format(out, "ports      = ( { driver = \"%s\"; device = \"%s\"; addresses = [ \"%s\" ];",
               nic->is_pci ? "pci" : "af_xdp", nic->device.string, prefix_name(&own).string);
    if (gateway != NULL)
        put_format(out, " gateways = [ \"%s\" ];", gateway);
    put(out, TEXT(" } );\nworkers    = { cores = [ "));
    put_cores(out, nic);
    for (unsigned bit = own.length; bit < 128; bit++)
        own.address.bytes[bit / 8] &= (uint8_t) ~(0x80 >> bit % 8);
    put_format(out,
               " ]; };\ncache      = { memory = \"%" PRIu64 "M\"; keep = true; };\n"
               "listen     = ( { port = 3128; mode = \"forward\"; } );\n\n"
               "# Add your subscribers' networks.\naccess     = { clients = [ \"%s\" ]; };\n"
               "metrics    = { listen = \"127.0.0.1:9464\"; };\n",
               clamp(meminfo_bytes(ANY_NODE, "MemTotal") / 2 / (64 * MIB) * 64, 64, 8 * MIB),
               prefix_name(&own).string);
}

static bool keep_old(const char *path, struct error *error) {
    char kept[PATH_MAX];
    for (unsigned number = 1; access(path, F_OK) == 0; number++) {
        snprintf(kept, sizeof kept, "%s.%u", path, number);
        if (link(path, kept) == 0) {
            log_line("the old file is kept as %s", kept);
            break;
        }
        if (errno != EEXIST)
            return fail(error, "cannot keep the old %s: %s", path, strerror(errno));
    }
    return true;
}

/* Only a file that loads takes the place of the old one. */
static bool install(const char *path, struct text config, struct error *error) {
    static struct settings_buffer settings;
    char draft[PATH_MAX];
    snprintf(draft, sizeof draft, "%s.XXXXXX", path);
    int fd = mkstemp(draft);
    bool written = fd >= 0 && write(fd, config.data, config.len) == (ssize_t)config.len &&
                   fchmod(fd, 0644) == 0 && close(fd) == 0;
    bool installed =
        (written || fail(error, "cannot write %s: %s", path, strerror(errno))) &&
        (config_load(draft, &settings, error) ||
         fail(error, "nothing is written, as of line %s", error->message + strlen(draft) + 1)) &&
        keep_old(path, error) &&
        (rename(draft, path) == 0 || fail(error, "cannot write %s: %s", path, strerror(errno)));
    if (!installed && fd >= 0)
        unlink(draft);
    return installed;
}

bool write_first_config(const struct invocation *invocation, struct error *error) {
    char *const *words = invocation->words;
    const char *gateway = invocation->word_count > 3 ? words[3] : NULL;
    char room[4 * KIB];
    struct builder config = BUILDER_ON(room);
    struct nic nic;
    struct prefix own;
    if (strchr(words[2], '/') == NULL || !prefix_parse(text_of(words[2]), &own))
        return fail(error, "expected an address and length such as 192.0.2.2/24, but found \"%s\"",
                    words[2]);
    if (gateway != NULL && !address_parse(text_of(gateway), &(struct address){0}))
        return fail(error, "expected a gateway such as 192.0.2.1, but found \"%s\"", gateway);
    if (!(invocation->word_count > 4 ? take_named(&nic, words[4], error) : choose(&nic, error)))
        return false;
    put_config(&config, &nic, own, gateway);
    if (!install(words[1], built(&config), error))
        return false;
    json_t *result = json_pack("{so so so}", "written", json_text(text_of(words[1])), "device",
                               json_text(text_of(nic.device.string)), "next",
                               json_string("check it with umbelctl doctor"));
    if (!nic.is_pci)
        json_object_set_new(result, "note", json_string(AF_XDP_COST));
    print_result(COMMAND_init, result, invocation->json);
    json_decref(result);
    return true;
}
