/* The MD5 kernel, written once over a vector type. */
#include "cache/base/simd.h"
#include "cache/key/md5.h"

#include <immintrin.h>

#define LANES (WIDTH / 4)

#if LANES == 1
typedef uint32_t vector;
#else
typedef uint32_t vector __attribute__((vector_size(LANES * sizeof(uint32_t))));
#endif

/* One 32-bit word of every lane. */
union row {
    vector all;
    uint32_t lane[LANES];
};

enum { BLOCK_BYTES = 64, BLOCK_WORDS = 16, LENGTH_BYTES = 8, STEPS = 64 };

/* One vector's worth of messages. Each step waits for the last, so two groups take turns. */
enum { GROUPS_MAX = 2 };

struct group {
    union row state[4];
    union {
        uint32_t of_lane[LANES][BLOCK_WORDS];
        union row rows[BLOCK_WORDS];
    } block;
};

/* floor(2^32 * |sin(step + 1)|) */
static const uint32_t sines[STEPS] = {
    0xd76aa478, 0xe8c7b756, 0x242070db, 0xc1bdceee, 0xf57c0faf, 0x4787c62a, 0xa8304613, 0xfd469501,
    0x698098d8, 0x8b44f7af, 0xffff5bb1, 0x895cd7be, 0x6b901122, 0xfd987193, 0xa679438e, 0x49b40821,
    0xf61e2562, 0xc040b340, 0x265e5a51, 0xe9b6c7aa, 0xd62f105d, 0x02441453, 0xd8a1e681, 0xe7d3fbc8,
    0x21e1cde6, 0xc33707d6, 0xf4d50d87, 0x455a14ed, 0xa9e3e905, 0xfcefa3f8, 0x676f02d9, 0x8d2a4c8a,
    0xfffa3942, 0x8771f681, 0x6d9d6122, 0xfde5380c, 0xa4beea44, 0x4bdecfa9, 0xf6bb4b60, 0xbebfbc70,
    0x289b7ec6, 0xeaa127fa, 0xd4ef3085, 0x04881d05, 0xd9d4d039, 0xe6db99e5, 0x1fa27cf8, 0xc4ac5665,
    0xf4292244, 0x432aff97, 0xab9423a7, 0xfc93a039, 0x655b59c3, 0x8f0ccc92, 0xffeff47d, 0x85845dd1,
    0x6fa87e4f, 0xfe2ce6e0, 0xa3014314, 0x4e0811a1, 0xf7537e82, 0xbd3af235, 0x2ad7d2bb, 0xeb86d391,
};

static const uint8_t rotations[4][4] = {
    {7, 12, 17, 22}, {5, 9, 14, 20}, {4, 11, 16, 23}, {6, 10, 15, 21}};

static const uint32_t initial_state[4] = {0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476};

static inline vector scramble(unsigned round, vector b, vector c, vector d) {
    switch (round) {
    case 0:
        return d ^ (b & (c ^ d));
    case 1:
        return c ^ (d & (b ^ c));
    case 2:
        return b ^ c ^ d;
    default:
        return c ^ (b | ~d);
    }
}

/* Keeps the compiler from putting off sums that need not wait for the last step. */
static inline vector settled(vector sum) {
#if LANES == 1
    __asm__ volatile("" : "+r"(sum));
#else
    __asm__ volatile("" : "+v"(sum));
#endif
    return sum;
}

static inline __attribute__((always_inline)) void compress(struct group groups[], size_t count) {
    static const uint8_t first_word[4] = {0, 1, 5, 0}, word_stride[4] = {1, 5, 3, 7};
    struct registers {
        vector a, b, c, d;
    } each[GROUPS_MAX];
#pragma GCC unroll 2
    for (size_t i = 0; i < count; i++) {
        const union row *state = groups[i].state;
        each[i] = (struct registers){state[0].all, state[1].all, state[2].all, state[3].all};
    }
#ifndef __SANITIZE_ADDRESS__ /* with its checks, GCC takes a minute over the unrolled steps */
#pragma GCC unroll 64
#endif
    for (unsigned step = 0; step < STEPS; step++) {
        unsigned round = step / 16, bits = rotations[round][step % 4];
        unsigned word = (first_word[round] + word_stride[round] * step) % BLOCK_WORDS;
#pragma GCC unroll 2
        for (size_t i = 0; i < count; i++) {
            struct registers r = each[i];
            vector sum = settled(r.a + groups[i].block.rows[word].all + sines[step]) +
                         scramble(round, r.b, r.c, r.d);
            each[i] = (struct registers){r.d, r.b + (sum << bits | sum >> (32 - bits)), r.b, r.c};
        }
    }
#pragma GCC unroll 2
    for (size_t i = 0; i < count; i++) {
        groups[i].state[0].all += each[i].a;
        groups[i].state[1].all += each[i].b;
        groups[i].state[2].all += each[i].c;
        groups[i].state[3].all += each[i].d;
    }
}

static size_t block_count(struct text message) {
    return (message.len + LENGTH_BYTES) / BLOCK_BYTES + 1;
}

/* Block `number` of the padded message. */
static void pad(uint32_t words[BLOCK_WORDS], struct text message, size_t number) {
    size_t start = min_of(number * BLOCK_BYTES, message.len);
    size_t len = min_of(message.len - start, BLOCK_BYTES);
#if WIDTH == BLOCK_BYTES
    _mm512_storeu_si512(
        words, _mm512_maskz_loadu_epi8(_bzhi_u64(UINT64_MAX, (unsigned)len), message.data + start));
#else
    memset(words, 0, BLOCK_BYTES);
    if (len > 0)
        memcpy(words, message.data + start, len);
#endif
    if (message.len / BLOCK_BYTES == number)
        ((uint8_t *)words)[len] = 0x80;
    if (number + 1 == block_count(message)) {
        words[14] = (uint32_t)(message.len << 3);
        words[15] = (uint32_t)(message.len >> 29);
    }
}

#if LANES == 16
#define ZIP(a, b, at)                                                                             \
    __builtin_shufflevector(a, b, at, at + 16, at + 1, at + 17, at + 2, at + 18, at + 3, at + 19, \
                            at + 4, at + 20, at + 5, at + 21, at + 6, at + 22, at + 7, at + 23)
#elif LANES == 8
#define ZIP(a, b, at) \
    __builtin_shufflevector(a, b, at, at + 8, at + 1, at + 9, at + 2, at + 10, at + 3, at + 11)
#endif

/* From a block for each lane to a row for each word. Each riffle of the two halves rotates the bits
 * of every word's index by one. */
static void transpose(union row rows[BLOCK_WORDS]) {
#if LANES > 1
    vector in[BLOCK_WORDS], out[BLOCK_WORDS];
    memcpy(in, rows, sizeof in);
#pragma GCC unroll 4
    for (size_t riffled = 1; riffled < LANES; riffled *= 2) {
#pragma GCC unroll 8
        for (size_t i = 0; i < BLOCK_WORDS / 2; i++) {
            out[2 * i] = ZIP(in[i], in[i + BLOCK_WORDS / 2], 0);
            out[2 * i + 1] = ZIP(in[i], in[i + BLOCK_WORDS / 2], LANES / 2);
        }
        memcpy(in, out, sizeof in);
    }
    memcpy(rows, in, sizeof in);
#else
    (void)rows;
#endif
}

/* Lanes run in step. A digest is taken when its message ends, and that lane then idles. */
static void hash_in_step(const struct text messages[], struct key digests[], size_t count) {
    struct group groups[GROUPS_MAX];
    size_t group_count = count > LANES ? GROUPS_MAX : 1, idle = group_count * LANES - count;
    memset(groups[group_count - 1].block.of_lane + LANES - idle, 0, idle * BLOCK_BYTES);
    for (size_t group = 0; group < group_count; group++)
        for (size_t i = 0; i < 4; i++)
            groups[group].state[i].all = (vector){0} + initial_state[i];
    for (size_t number = 0, finished = 0; finished < count; number++) {
        for (size_t n = 0; n < count; n++)
            if (number < block_count(messages[n]))
                pad(groups[n / LANES].block.of_lane[n % LANES], messages[n], number);
        for (size_t group = 0; group < group_count; group++)
            transpose(groups[group].block.rows);
        if (group_count == 1) /* so that each is compiled for its own count */
            compress(groups, 1);
        else
            compress(groups, GROUPS_MAX);
        for (size_t n = 0; n < count; n++) {
            if (number + 1 != block_count(messages[n]))
                continue;
            for (size_t i = 0; i < 4; i++)
                digests[n].words[i] = groups[n / LANES].state[i].lane[n % LANES];
            finished++;
        }
    }
}

void KERNEL(md5)(const struct text messages[], struct key digests[], size_t count) {
    const size_t at_once = (size_t)GROUPS_MAX * LANES;
    for (size_t done = 0; done < count; done += at_once)
        hash_in_step(messages + done, digests + done, min_of(count - done, at_once));
}
