/* The NIC's program. It puts a hint in front of every frame, with the cache key if the frame starts
 * a request that it can hash. With FOR_AF_XDP it then hands the frame to the queue's socket, which
 * only the host can do. */
#include "firmware/md5.h"
#include "firmware/url.h"

#include <linux/if_ether.h>
#include <linux/in.h>

#define IPV4_FRAGMENT_BITS 0x3fff
#define QUEUES_MAX 64

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, PORT_WORDS);
    __type(key, __u32);
    __type(value, __u64);
} ports SEC(".maps");

static __always_inline __u32 big_half_at(const struct xdp_md *context, __u32 at) {
    const __u8 *bytes = bytes_at(context, at, 2);
    return bytes ? bpf_ntohs(*(const __u16 *)bytes) : 0;
}

VERIFIED_APART url_place url_in_transport(struct xdp_md *context, __u32 protocol, __u32 at,
                                          __u32 end) {
    __u32 port = big_half_at(context, at + 2), index = port / PORTS_PER_WORD;
    __u32 header_len = protocol == IPPROTO_TCP ? byte_at(context, at + 12) >> 4 << 2 : 8;
    /* Bare acknowledgements are most of the frames, and need not wait for the map. */
    if (at + header_len + 4 > end || !bytes_at(context, end - 1, 1))
        return 0;
    const __u64 *word = bpf_map_lookup_elem(&ports, &index);
    __u64 uses = word ? *word >> port % PORTS_PER_WORD * 2 : 0;
    if (protocol == IPPROTO_TCP && header_len >= 20 && uses & PORT_FOR_HTTP)
        return url_in_request(context, at + header_len, end);
    return protocol == IPPROTO_UDP && uses & PORT_FOR_ICP
               ? url_in_query(context, at + header_len, end)
               : 0;
}

VERIFIED_APART url_place url_in_frame(struct xdp_md *context) {
    __u32 at = big_half_at(context, 12) == ETH_P_8021Q ? 18 : 14;
    __u32 type = big_half_at(context, at - 2), first = byte_at(context, at);
    if (type == ETH_P_IPV6 && first >> 4 == 6)
        return url_in_transport(context, byte_at(context, at + 6), at + 40,
                                at + 40 + big_half_at(context, at + 4));
    if (type != ETH_P_IP || first < 0x45 || first > 0x4f ||
        big_half_at(context, at + 6) & IPV4_FRAGMENT_BITS)
        return 0;
    return url_in_transport(context, byte_at(context, at + 9), at + (first & 15) * 4,
                            at + big_half_at(context, at + 2));
}

/* False if there is no room, and then the frame must not reach a worker. */
static __always_inline bool add_hint(struct xdp_md *context) {
    if (bpf_xdp_adjust_head(context, -(int)sizeof(struct hint)) != 0)
        return false;
    __u64 *words = start_of(context);
    if ((void *)words + sizeof(struct hint) > end_of(context))
        return false;
    words[0] = HINT_MAGIC | HINT_VERSION << 16;
    words[1] = words[2] = words[3] = 0;
    url_place place = url_in_frame(context);
    if (place == 0 || !hash_url(context, place))
        return true;
    struct hint *hint = start_of(context);
    if ((void *)(hint + 1) > end_of(context))
        return false;
    hint->is_hashed = true;
    __builtin_memcpy(&hint->authority_at, &place, sizeof place);
    return true;
}

#ifdef FOR_AF_XDP
struct {
    __uint(type, BPF_MAP_TYPE_XSKMAP);
    __uint(max_entries, QUEUES_MAX);
    __type(key, __u32);
    __type(value, __u32);
} xsks_map SEC(".maps");

/* With no socket there, as after a crash, the kernel gets the frame as it came. */
static __always_inline long destination(const struct xdp_md *context) {
    return bpf_redirect_map(&xsks_map, context->rx_queue_index, XDP_PASS);
}
#define TO_WORKER XDP_REDIRECT
#else
#define TO_WORKER XDP_PASS
#define destination(context) TO_WORKER
#endif

SEC("xdp")
int umbel_firmware(struct xdp_md *context) {
    if (destination(context) != TO_WORKER)
        return XDP_PASS;
    return add_hint(context) ? TO_WORKER : XDP_DROP;
}
