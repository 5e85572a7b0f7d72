#include "app/daemon/nics.h"

#include "cache/base/clock.h"
#include "dataplane/port/firmware.h"
#include "host/nic.h"

#include <unistd.h>

#define BINDING_PATIENCE (60 * SECOND)

static bool awaits_driverctl(const struct settings *settings) {
    for (uint32_t i = 0; i < settings->ports.count; i++) {
        const struct device_settings *device = &settings->ports.each[i].device;
        for (uint32_t n = 0; device_is_physical(device) && n < device_nic_count(device); n++) {
            const char *nic = device_nic(device, n);
            if (pci_lasting_driver(nic).string[0] != '\0' && !pci_is_bound_for_dpdk(nic))
                return true;
        }
    }
    return false;
}

/* At boot, udev has driverctl bind a NIC at no time that a unit could be ordered after. */
void nics_await_binding(const struct settings *settings) {
    if (awaits_driverctl(settings))
        log_line("waiting for driverctl to bind the NICs");
    for (tick_t began = clock_ticks();
         awaits_driverctl(settings) && clock_ticks() - began < BINDING_PATIENCE;)
        usleep(20 * MILLISECOND);
}

/* At each change of a member's link, the bond has an mlx5's driver make its flow rules again. */
enum kept_capability nics_capability(const struct settings *settings) {
    for (uint32_t i = 0; i < settings->ports.count; i++) {
        const struct device_settings *device = &settings->ports.each[i].device;
        for (uint32_t m = 0; device_is_physical(device) && m < device->member_count; m++)
            if (pci_is_bifurcated(device->members[m]))
                return KEEP_NET_RAW;
    }
    return KEEP_NONE;
}

void nics_tidy(const struct settings *settings) {
    for (uint32_t i = 0; i < settings->ports.count; i++)
        if (settings->ports.each[i].device.driver == DRIVER_AF_XDP)
            firmware_clear_remains(settings->ports.each[i].device.name, true);
}
