#include "app/daemon/probe.h"

#include "control/cli/json_text.h"
#include "control/cli/port_limits.h"
#include "dataplane/port/device.h"
#include "dataplane/port/eal.h"
#include "dataplane/port/pci.h"
#include "host/nic.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

static json_t *failure(const struct error *error, bool lacks_driver) {
    return json_pack("{so sb}", "error", json_trouble(error), "lacks_driver", lacks_driver);
}

static json_t *probe(struct settings *settings) {
    const char *address = settings->ports.each[0].device.name;
    struct device device = {0};
    struct error error;
    if (!pci_is_bound_for_dpdk(address)) {
        fail(&error, "%s is not the PCI address of a NIC that is bound for DPDK", address);
        return failure(&error, false);
    }
    strcpy(settings->state_dir, "/tmp/umbel-probe-XXXXXX");
    bool started = mkdtemp(settings->state_dir) != NULL
                       ? eal_start(settings, false, &error)
                       : fail(&error, "cannot make a directory in /tmp: %s", strerror(errno));
    rmdir(settings->state_dir);
    if (!started)
        return failure(&error, false);
    json_t *result = pci_find(address, &device.id, &error)
                         ? json_pack("{so}", "limits", port_limits_json(device_limits(&device)))
                         : failure(&error, pci_lacks_driver(address));
    eal_stop();
    return result;
}

int print_probe(const char *nic) {
    static struct settings settings;
    struct device_settings *device = &settings.ports.each[0].device;
    struct text options = text_of(nic), address = text_cut(&options, ',');
    settings.ports.count = 1;
    device->driver = DRIVER_PCI;
    snprintf(device->name, sizeof device->name, "%.*s", TEXT_ARGS(address));
    snprintf(device->options, sizeof device->options, "%.*s", TEXT_ARGS(options));
    /* Some drivers print to standard output. */
    int output = dup(STDOUT_FILENO);
    dup2(STDERR_FILENO, STDOUT_FILENO);
    json_t *result = probe(&settings);
    bool found = json_object_get(result, "limits") != NULL;
    json_dumpfd(result, output, 0);
    dprintf(output, "\n");
    json_decref(result);
    return found ? EXIT_SUCCESS : EXIT_FAILURE;
}
