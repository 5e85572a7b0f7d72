#include "dataplane/port/kernel_link.h"

#include "host/nic.h"

#include <errno.h>
#include <fcntl.h>
#include <libmnl/libmnl.h>
#include <linux/if_packet.h>
#include <linux/if_tun.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <sched.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

static bool ask_kernel(const char *interface, unsigned long question, struct ifreq *request) {
    snprintf(request->ifr_name, sizeof request->ifr_name, "%.15s", interface);
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    bool answered = ioctl(fd, question, request) == 0;
    close(fd);
    return answered;
}

/* The kernel has not joined our addresses' groups, so a NIC would filter neighbour discovery out.
 * The socket takes no frames, and the membership goes with the process. */
static void hear_all_multicast(const char *name) {
    struct packet_mreq membership = {.mr_ifindex = (int)if_nametoindex(name),
                                     .mr_type = PACKET_MR_ALLMULTI};
    setsockopt(socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0), SOL_PACKET, PACKET_ADD_MEMBERSHIP,
               &membership, sizeof membership);
}

bool kernel_link_prepare(const char *name, uint16_t *mtu, struct error *error) {
    struct ifreq request = {0};
    if (!ask_kernel(name, SIOCGIFFLAGS, &request))
        return fail(error, "there is no interface %s in this network namespace", name);
    if (!(request.ifr_flags & IFF_UP) && !kernel_link_set_up(name, true))
        return fail(error, "the interface is down, and cannot be brought up: %s", strerror(errno));
    if (ask_kernel(name, SIOCGIFMTU, &request) && request.ifr_mtu < *mtu) {
        log_line("port %s: using the interface's own MTU, %d", name, request.ifr_mtu);
        *mtu = (uint16_t)request.ifr_mtu;
    }
    hear_all_multicast(name);
    return true;
}

/* Frames that arrive on a queue without a socket would go to the kernel, unseen by us. */
static bool check_channels(const char *name, uint32_t wanted, struct error *error) {
    struct channels channels = channels_of(name);
    return channels.count == wanted || channels.are_fixed ||
           fail(error, "af_xdp needs one queue for each worker, but there are %u for %u; run: %s",
                channels.count, wanted, channels_command(name, wanted).string);
}

/* A second user would fail anyway, but DPDK would then detach the first one's XDP program. An
 * abstract socket's name belongs to the network namespace, and goes with the process. */
bool kernel_link_claim_for_xdp(const char *name, uint32_t queues, struct error *error) {
    struct sockaddr_un claim = {.sun_family = AF_UNIX};
    snprintf(claim.sun_path + 1, sizeof claim.sun_path - 1, "umbel-xdp-%u", if_nametoindex(name));
    if (bind(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), (struct sockaddr *)&claim,
             sizeof claim) != 0)
        return fail(error, "another umbeld is using this interface");
    return check_channels(name, queues, error);
}

static bool has_flag(const char *name, int flag) {
    struct ifreq request = {0};
    return ask_kernel(name, SIOCGIFFLAGS, &request) && request.ifr_flags & flag;
}

bool kernel_link_is_up(const char *name) {
    return has_flag(name, IFF_UP);
}

bool kernel_link_is_running(const char *name) {
    return has_flag(name, IFF_RUNNING);
}

bool kernel_link_set_up(const char *name, bool up) {
    struct ifreq request = {0};
    if (!ask_kernel(name, SIOCGIFFLAGS, &request))
        return false;
    request.ifr_flags = (short)(up ? request.ifr_flags | IFF_UP : request.ifr_flags & ~IFF_UP);
    return ask_kernel(name, SIOCSIFFLAGS, &request);
}

static int give_up_making(int fd, const char *name, struct error *error) {
    fail(error, "cannot make the interface %s: %s", name,
         errno == EBUSY || errno == EINVAL ? "another has that name, or another umbeld is using it"
                                           : strerror(errno));
    close(fd);
    return -1;
}

static int make_device(const char *name, short kind, struct error *error) {
    struct ifreq request = {.ifr_flags = (short)(kind | IFF_NO_PI)};
    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", name);
    int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
    return fd >= 0 && ioctl(fd, TUNSETIFF, &request) == 0 ? fd : give_up_making(fd, name, error);
}

int kernel_link_make_tun(const char *name, struct error *error) {
    return make_device(name, (short)(IFF_TUN | IFF_TUN_EXCL), error);
}

static int open_tap(const char *name, const uint8_t mac[6], struct error *error) {
    struct ifreq address = {.ifr_hwaddr.sa_family = ARPHRD_ETHER};
    memcpy(address.ifr_hwaddr.sa_data, mac, 6);
    int fd = make_device(name, IFF_TAP, error);
    if (fd < 0 || (ioctl(fd, TUNSETPERSIST, 1) == 0 && ask_kernel(name, SIOCSIFHWADDR, &address)))
        return fd;
    return give_up_making(fd, name, error);
}

/* The kernel has done it by the time that the message is sent. */
static void move_to_namespace(const char *name, int namespace) {
    alignas(struct nlmsghdr) char room[128];
    struct nlmsghdr *request = mnl_nlmsg_put_header(room);
    request->nlmsg_type = RTM_SETLINK;
    request->nlmsg_flags = NLM_F_REQUEST;
    struct ifinfomsg *link = mnl_nlmsg_put_extra_header(request, sizeof *link);
    link->ifi_index = (int)if_nametoindex(name);
    mnl_attr_put_u32(request, IFLA_NET_NS_FD, (uint32_t) namespace);
    struct mnl_socket *kernel = mnl_socket_open(NETLINK_ROUTE);
    if (kernel != NULL) {
        mnl_socket_sendto(kernel, request, request->nlmsg_len);
        mnl_socket_close(kernel);
    }
}

/* udev gives a MAC of its own to a new interface that it finds with a random one, and may do so
 * after we have set ours. So the TAP is made in a network namespace that udev does not watch, and
 * comes here with its MAC. Where that is not allowed, as in a container, there is no udev either.
 */
static void make_tap_out_of_sight(const char *name, const uint8_t mac[6]) {
    int home = open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC);
    if (home < 0)
        return;
    if (setns(home, CLONE_NEWNET) == 0 && unshare(CLONE_NEWNET) == 0) {
        int fd = open_tap(name, mac, &(struct error){0});
        if (fd >= 0 && close(fd) == 0)
            move_to_namespace(name, home);
        int result = setns(home, CLONE_NEWNET);
        ASSERT(result == 0);
    }
    close(home);
}

int kernel_link_make_tap(const char *name, const uint8_t mac[6], uint16_t mtu,
                         struct error *error) {
    struct ifreq size = {.ifr_mtu = mtu};
    if (if_nametoindex(name) == 0)
        make_tap_out_of_sight(name, mac);
    int fd = open_tap(name, mac, error);
    if (fd < 0 || (ask_kernel(name, SIOCSIFMTU, &size) && kernel_link_set_up(name, true)))
        return fd;
    return give_up_making(fd, name, error);
}
