#include "dataplane/port/device.h"

#include "cache/key/key.h"

#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <rte_dev.h>
#include <rte_ethdev.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xdp/libxdp.h>

#define AF_PACKET_FRAMES 4096

static bool ask_kernel(const char *interface, unsigned long question, struct ifreq *request) {
    snprintf(request->ifr_name, sizeof request->ifr_name, "%.15s", interface);
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    bool answered = ioctl(fd, question, request) == 0;
    close(fd);
    return answered;
}

static bool check_interface(struct device *device, const char *name, struct error *error) {
    struct ifreq request = {0};
    if (!ask_kernel(name, SIOCGIFFLAGS, &request))
        return fail(error, "there is no such interface in this network namespace");
    if (!(request.ifr_flags & IFF_UP))
        return fail(error, "the interface is down; run: ip link set %s up", name);
    if (ask_kernel(name, SIOCGIFMTU, &request))
        device->mtu = (uint16_t)min_of((uint64_t)request.ifr_mtu, device->mtu);
    return true;
}

/* Frames that arrive on a queue without a socket would go to the kernel, unseen by us. */
static bool check_channels(const char *name, uint32_t wanted, struct error *error) {
    struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};
    struct ifreq request = {.ifr_data = (char *)&channels};
    if (!ask_kernel(name, SIOCETHTOOL, &request))
        return true;
    uint32_t count = (uint32_t)max_of(channels.rx_count + channels.combined_count, 1);
    if (count == wanted)
        return true;
    char fix[64];
    snprintf(fix, sizeof fix, channels.max_combined > 0 ? "combined %1$u" : "rx %1$u tx %1$u",
             wanted);
    return fail(error,
                "af_xdp needs one queue for each worker, but there are %u for %u; run: "
                "ethtool -L %s %s",
                count, wanted, name, fix);
}

/* The same at every start, so that neighbours need not learn it again. */
static void put_made_up_mac(struct builder *out, const char *node, uint32_t number) {
    struct key hash = key_of_url(text_of(node));
    put_format(out, ",mac=02:%02x:%02x:%02x:%02x:%02x", hash.bytes[0], hash.bytes[1], hash.bytes[2],
               hash.bytes[3], number);
}

static void remove_stale_socket(const char *path) {
    struct stat status;
    if (lstat(path, &status) == 0 && S_ISSOCK(status.st_mode))
        unlink(path);
}

/* These libraries warn at every start of things that are in order. DPDK reports real failures. */
static void hush_xdp_libraries(void) {
    if (getenv("UMBEL_XDP_LOG") != NULL)
        return;
    libbpf_set_print(NULL);
    libxdp_set_print(NULL);
}

static bool put_arguments(struct builder *out, struct device *device,
                          const struct port_settings *settings, const char *node, uint32_t number,
                          uint32_t queues, struct error *error) {
    const char *name = settings->device;
    switch (settings->driver) {
    case DRIVER_AF_XDP:
        hush_xdp_libraries();
        put_format(out, "net_af_xdp%u,iface=%s,queue_count=%u", number, name, queues);
        return check_interface(device, name, error) && check_channels(name, queues, error);
    case DRIVER_AF_PACKET:
        put_format(out, "net_af_packet%u,iface=%s,qpairs=%u", number, name, queues);
        if (strstr(settings->options, "framecnt") == NULL)
            put_format(out, ",framecnt=%u", AF_PACKET_FRAMES);
        return check_interface(device, name, error);
    case DRIVER_TAP:
        put_format(out, "net_tap%u,iface=%s", number, name);
        break;
    default:
        put_format(out, "net_memif%u,socket=%s,socket-abstract=no", number, name);
        if (strstr(settings->options, "role=") == NULL)
            put(out, TEXT(",role=server"));
        if (strstr(settings->options, "role=client") == NULL)
            remove_stale_socket(name);
        break;
    }
    if (strstr(settings->options, "mac=") == NULL)
        put_made_up_mac(out, node, number);
    return true;
}

static bool find(struct device *device, const char *arguments) {
    struct rte_dev_iterator iterator;
    RTE_ETH_FOREACH_MATCHING_DEV(device->id, arguments, &iterator) {
        rte_eth_iterator_cleanup(&iterator);
        return true;
    }
    return false;
}

bool device_attach(struct device *device, const struct port_settings *settings, const char *node,
                   uint32_t number, uint32_t queue_count, struct error *error) {
    device->mtu = RTE_ETHER_MTU;
    if (settings->driver == DRIVER_PCI)
        return find(device, settings->device) ||
               fail(error,
                    "DPDK found no usable NIC there; see dpdk-devbind.py --status, and bind it "
                    "with: dpdk-devbind.py --bind=vfio-pci %s",
                    settings->device);

    char arguments[512];
    struct builder out = BUILDER_ON(arguments);
    if (!put_arguments(&out, device, settings, node, number, queue_count, error))
        return false;
    put_format(&out, "%s%s", settings->options[0] != '\0' ? "," : "", settings->options);
    if (rte_dev_probe(arguments) != 0)
        return fail(error, "DPDK could not create %s%s", arguments,
                    geteuid() != 0 ? "; this driver needs root" : "");
    *strchr(arguments, ',') = '\0';
    return rte_eth_dev_get_port_by_name(arguments, &device->id) == 0 ||
           fail(error, "DPDK has no port named %s", arguments);
}
