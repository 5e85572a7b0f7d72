/* MD5 (RFC 1321) of the key's input, read from where its parts lie in the frame. */
#pragma once

#include "firmware/frame.h"

#define BLOCKS_MAX 8
#define PREFIX_LEN 8 /* the method's byte, and "http://" */
#define PADDING_MIN 9

static __always_inline __u32 input_len(url_place place) {
    return PREFIX_LEN + AUTHORITY_LEN(place) + PATH_LEN(place);
}

/* Four bytes of the padded input, but for the length at its end. */
VERIFIED_APART __u32 input_word(struct xdp_md *context, url_place place, __u32 offset) {
    if (offset < PREFIX_LEN)
        return offset == 0 ? WORD(1, 'h', 't', 't') : WORD('p', ':', '/', '/');
    __u32 at = offset - PREFIX_LEN, split = AUTHORITY_LEN(place), end = split + PATH_LEN(place),
          word = 0;
    if (at > end)
        return 0;
    if (at + 4 <= split)
        return word_at(context, AUTHORITY_AT(place) + at);
    if (at >= split && at + 4 <= end)
        return word_at(context, PATH_AT(place) + at - split);
#pragma nounroll
    for (__u32 shift = 0; shift < 32; shift += 8, at++) {
        __u32 from = at < split ? AUTHORITY_AT(place) + at : PATH_AT(place) + at - split;
        word |= (at < end ? byte_at(context, from) : at == end ? 0x80 : 0) << shift;
    }
    return word;
}

/* It is unrolled, so the tables become constants in the code. */
static __always_inline void compress(__u32 state[4], const __u32 words[16]) {
    static const __u32 sines[64] = {
        0xd76aa478, 0xe8c7b756, 0x242070db, 0xc1bdceee, 0xf57c0faf, 0x4787c62a, 0xa8304613,
        0xfd469501, 0x698098d8, 0x8b44f7af, 0xffff5bb1, 0x895cd7be, 0x6b901122, 0xfd987193,
        0xa679438e, 0x49b40821, 0xf61e2562, 0xc040b340, 0x265e5a51, 0xe9b6c7aa, 0xd62f105d,
        0x02441453, 0xd8a1e681, 0xe7d3fbc8, 0x21e1cde6, 0xc33707d6, 0xf4d50d87, 0x455a14ed,
        0xa9e3e905, 0xfcefa3f8, 0x676f02d9, 0x8d2a4c8a, 0xfffa3942, 0x8771f681, 0x6d9d6122,
        0xfde5380c, 0xa4beea44, 0x4bdecfa9, 0xf6bb4b60, 0xbebfbc70, 0x289b7ec6, 0xeaa127fa,
        0xd4ef3085, 0x04881d05, 0xd9d4d039, 0xe6db99e5, 0x1fa27cf8, 0xc4ac5665, 0xf4292244,
        0x432aff97, 0xab9423a7, 0xfc93a039, 0x655b59c3, 0x8f0ccc92, 0xffeff47d, 0x85845dd1,
        0x6fa87e4f, 0xfe2ce6e0, 0xa3014314, 0x4e0811a1, 0xf7537e82, 0xbd3af235, 0x2ad7d2bb,
        0xeb86d391};
    static const __u8 turns[4][4] = {
        {7, 12, 17, 22}, {5, 9, 14, 20}, {4, 11, 16, 23}, {6, 10, 15, 21}};
    static const __u8 firsts[4] = {0, 1, 5, 0}, strides[4] = {1, 5, 3, 7};
    __u32 a = state[0], b = state[1], c = state[2], d = state[3];
#pragma unroll
    for (__u32 step = 0; step < 64; step++) {
        __u32 round = step / 16, turn = turns[round][step % 4];
        __u32 mixed = round == 0   ? d ^ (b & (c ^ d))
                      : round == 1 ? c ^ (d & (b ^ c))
                      : round == 2 ? b ^ c ^ d
                                   : c ^ (b | ~d);
        __u32 sum = a + mixed + sines[step] + words[(firsts[round] + strides[round] * step) % 16];
        a = d;
        d = c;
        c = b;
        b += sum << turn | sum >> (32 - turn);
    }
    state[0] += a;
    state[1] += b;
    state[2] += c;
    state[3] += d;
}

/* Writes the key into our header. False if the URL is too long. */
VERIFIED_APART int hash_url(struct xdp_md *context, url_place place) {
    __u32 state[4] = {0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476}, words[16];
    __u32 blocks = (input_len(place) + PADDING_MIN + 63) / 64;
    if (blocks > BLOCKS_MAX)
        return false;
#pragma nounroll
    for (__u32 block = 0; block < BLOCKS_MAX && block < blocks; block++) {
#pragma unroll
        for (__u32 i = 0; i < 16; i++)
            words[i] = input_word(context, place, 64 * block + 4 * i);
        if (block + 1 == blocks)
            words[14] = 8 * input_len(place);
        compress(state, words);
    }
    struct hint *hint = start_of(context);
    if ((void *)(hint + 1) > end_of(context))
        return false;
    __builtin_memcpy(__builtin_assume_aligned(hint->key, 4), state, sizeof state);
    return true;
}
