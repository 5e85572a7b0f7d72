#include "app/ctl/setup/routes.h"

#include "host/machine.h"

#include <ifaddrs.h>
#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <netinet/in.h>
#include <string.h>

#define LAYERS_MAX 8

#define DUMP_BYTES 32768

struct search {
    int interface;
    bool is_found;
};

static int on_attribute(const struct nlattr *attribute, void *argument) {
    struct search *search = argument;
    if (mnl_attr_get_type(attribute) == RTA_OIF)
        search->is_found |= (int)mnl_attr_get_u32(attribute) == search->interface;
    if (mnl_attr_get_type(attribute) != RTA_MULTIPATH)
        return MNL_CB_OK;
    int left = mnl_attr_get_payload_len(attribute);
    for (struct rtnexthop *hop = mnl_attr_get_payload(attribute);
         left >= (int)sizeof *hop && RTNH_OK(hop, left);
         left -= RTNH_ALIGN(hop->rtnh_len), hop = RTNH_NEXT(hop))
        search->is_found |= hop->rtnh_ifindex == search->interface;
    return MNL_CB_OK;
}

static int on_route(const struct nlmsghdr *message, void *search) {
    const struct rtmsg *route = mnl_nlmsg_get_payload(message);
    return route->rtm_dst_len == 0 && route->rtm_type == RTN_UNICAST
               ? mnl_attr_parse(message, sizeof *route, on_attribute, search)
               : MNL_CB_OK;
}

static bool search_routes(struct mnl_socket *kernel, struct search *search) {
    _Alignas(struct nlmsghdr) char room[DUMP_BYTES];
    struct nlmsghdr *request = mnl_nlmsg_put_header(room);
    request->nlmsg_type = RTM_GETROUTE;
    request->nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP;
    mnl_nlmsg_put_extra_header(request, sizeof(struct rtmsg));
    int state =
        mnl_socket_sendto(kernel, request, request->nlmsg_len) > 0 ? MNL_CB_OK : MNL_CB_ERROR;
    while (state == MNL_CB_OK) {
        ssize_t len = mnl_socket_recvfrom(kernel, room, sizeof room);
        state = len > 0 ? mnl_cb_run(room, (size_t)len, 0, 0, on_route, search) : MNL_CB_ERROR;
    }
    return state == MNL_CB_STOP;
}

static bool has_default_route(const char *interface) {
    struct search search = {(int)if_nametoindex(interface), false};
    struct mnl_socket *kernel = mnl_socket_open(NETLINK_ROUTE);
    if (kernel == NULL)
        return true;
    bool is_answered = search_routes(kernel, &search);
    mnl_socket_close(kernel);
    return search.is_found || !is_answered;
}

static bool is_routable(const struct sockaddr *address) {
    return address->sa_family == AF_INET ||
           (address->sa_family == AF_INET6 &&
            !IN6_IS_ADDR_LINKLOCAL(&((const struct sockaddr_in6 *)address)->sin6_addr));
}

static bool is_under_default(const char *interface, unsigned layers) {
    glob_t uppers;
    bool is_under = has_default_route(interface);
    size_t count = paths_matching(&uppers, "/sys/class/net/%s/upper_*", interface);
    for (size_t i = 0; i < count && layers > 0; i++)
        is_under |=
            is_under_default(last_part_of(uppers.gl_pathv[i]) + strlen("upper_"), layers - 1);
    globfree(&uppers);
    return is_under;
}

bool carries_default_route(const char *interface) {
    return interface[0] != '\0' && is_under_default(interface, LAYERS_MAX);
}

bool has_kernel_address(const char *interface) {
    struct ifaddrs *all;
    bool has = false;
    if (getifaddrs(&all) != 0)
        return false;
    for (const struct ifaddrs *each = all; each != NULL; each = each->ifa_next)
        has |= each->ifa_addr != NULL && strcmp(each->ifa_name, interface) == 0 &&
               is_routable(each->ifa_addr);
    freeifaddrs(all);
    return has;
}
