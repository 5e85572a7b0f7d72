/* Reading the frame, which lies behind our header. Offsets are from its first byte. */
#pragma once

#include "firmware/hint.h"

#include <linux/bpf.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

/* An offloading NIC keeps only the start of a frame at hand. */
#define REACH 2047

/* The verifier checks such a function once, for any numbers, and not again at each call. */
#define VERIFIED_APART __attribute__((noinline))

static __always_inline void *start_of(const struct xdp_md *context) {
    return (void *)(long)context->data;
}

static __always_inline void *end_of(const struct xdp_md *context) {
    return (void *)(long)context->data_end;
}

/* NULL unless all `size` bytes are there. */
static __always_inline const __u8 *bytes_at(const struct xdp_md *context, __u64 at, __u32 size) {
    __asm__ volatile(
        ""
        : "+r"(at)); /* or the compiler checks a copy, which the verifier loses track of */
    if (at > REACH)
        return 0;
    const __u8 *bytes = start_of(context) + sizeof(struct hint) + at;
    return (const void *)(bytes + size) <= end_of(context) ? bytes : 0;
}

/* Each gives 0 past the end. Numbers are read as they lie. */
static __always_inline __u32 byte_at(const struct xdp_md *context, __u32 at) {
    const __u8 *bytes = bytes_at(context, at, 1);
    return bytes ? *bytes : 0;
}

static __always_inline __u32 word_at(const struct xdp_md *context, __u32 at) {
    const __u8 *bytes = bytes_at(context, at, 4);
    return bytes ? *(const __u32 *)bytes : 0;
}

#define WORD(a, b, c, d) ((__u32)(a) | (__u32)(b) << 8 | (__u32)(c) << 16 | (__u32)(d) << 24)

/* Where a URL is. It fits a register, as NICs pass no structures to functions. 0 is nowhere. */
typedef __u64 url_place;

static __always_inline url_place url_between(__u32 authority_at, __u32 authority_end, __u32 path_at,
                                             __u32 path_end) {
    return (__u16)authority_at | (__u64)(__u16)(authority_end - authority_at) << 16 |
           (__u64)(__u16)path_at << 32 | (__u64)(path_end - path_at) << 48;
}

#define AUTHORITY_AT(place) ((__u16)(place))
#define AUTHORITY_LEN(place) ((__u16)((place) >> 16))
#define PATH_AT(place) ((__u16)((place) >> 32))
#define PATH_LEN(place) ((__u16)((place) >> 48))
