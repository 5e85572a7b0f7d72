/* The MD5 kernel, written once over a vector type. The build compiles it for each engine, with
 * LANES, MD5_FUNCTION and the instruction set given on the command line. */
#include "cache/key/md5.h"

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

static void compress(union row state[4], const union row block[BLOCK_WORDS]) {
    static const uint8_t first_word[4] = {0, 1, 5, 0}, word_stride[4] = {1, 5, 3, 7};
    vector a = state[0].all, b = state[1].all, c = state[2].all, d = state[3].all;
#pragma GCC unroll 64
    for (unsigned step = 0; step < STEPS; step++) {
        unsigned round = step / 16, bits = rotations[round][step % 4];
        unsigned word = (first_word[round] + word_stride[round] * step) % BLOCK_WORDS;
        vector sum = a + block[word].all + sines[step] + scramble(round, b, c, d);
        a = d;
        d = c;
        c = b;
        b += sum << bits | sum >> (32 - bits);
    }
    state[0].all += a;
    state[1].all += b;
    state[2].all += c;
    state[3].all += d;
}

static size_t block_count(struct text message) {
    return (message.len + LENGTH_BYTES) / BLOCK_BYTES + 1;
}

/* Puts block `number` of the padded message into one lane. */
static void load_lane(union row block[BLOCK_WORDS], size_t lane, struct text message,
                      size_t number) {
    uint32_t words[BLOCK_WORDS] = {0};
    size_t start = number * BLOCK_BYTES;
    if (start < message.len)
        memcpy(words, message.data + start, min_of(message.len - start, BLOCK_BYTES));
    if (message.len / BLOCK_BYTES == number)
        ((uint8_t *)words)[message.len % BLOCK_BYTES] = 0x80;
    if (number + 1 == block_count(message)) {
        words[14] = (uint32_t)(message.len << 3);
        words[15] = (uint32_t)(message.len >> 29);
    }
    for (size_t i = 0; i < BLOCK_WORDS; i++)
        block[i].lane[lane] = words[i];
}

/* Lanes run in step. A digest is taken when its message ends, and that lane then idles. */
static void hash_group(const struct text messages[], struct key digests[], size_t count) {
    union row state[4], block[BLOCK_WORDS] = {0};
    for (size_t i = 0; i < 4; i++)
        state[i].all = (vector){0} + initial_state[i];
    for (size_t number = 0, finished = 0; finished < count; number++) {
        for (size_t lane = 0; lane < count; lane++)
            if (number < block_count(messages[lane]))
                load_lane(block, lane, messages[lane], number);
        compress(state, block);
        for (size_t lane = 0; lane < count; lane++) {
            if (number + 1 != block_count(messages[lane]))
                continue;
            for (size_t i = 0; i < 4; i++)
                digests[lane].words[i] = state[i].lane[lane];
            finished++;
        }
    }
}

void MD5_FUNCTION(const struct text messages[], struct key digests[], size_t count) {
    for (size_t done = 0; done < count; done += LANES)
        hash_group(messages + done, digests + done, min_of(count - done, LANES));
}
