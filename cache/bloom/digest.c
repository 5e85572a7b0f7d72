#include "cache/bloom/digest.h"

#define VERSION 5
#define OLDEST_VERSION 3
#define DENSITY_MAX 0.65
#define CAPACITY_MIN 1024
#define SQUID_DAMAGE_SHIFT 128

/* The workaround for Squid doubles the load on the start of the mask. A mask that is not much more
 * than that start needs this many bits for each entry to stay within DENSITY_MAX. */
#define SMALL_MASK_BITS (256 * KIB)
#define SMALL_MASK_BITS_PER_ENTRY 10

struct PACKED wire_header {
    uint16_t version, required_version;
    uint32_t capacity, added, deleted, mask_bytes;
    uint8_t bits_per_entry, hash_count;
    uint8_t reserved[DIGEST_HEADER_BYTES - DIGEST_RESERVED_AT];
};

_Static_assert(sizeof(struct wire_header) == DIGEST_HEADER_BYTES, "the format is Squid's");

double bloom_density(struct bloom filter) {
    uint64_t set = 0, at = 0;
    for (; at + 8 <= filter.bits / 8; at += 8)
        set += (uint64_t)__builtin_popcountll(word_at((const char *)filter.mask + at));
    for (; at < filter.bits / 8; at++)
        set += (uint64_t)__builtin_popcount(filter.mask[at]);
    return (double)set / filter.bits;
}

bool digest_parse(struct text bytes, struct digest *digest, struct error *why) {
    struct wire_header header;
    if (bytes.len < sizeof header)
        return fail(why, "it has %zu bytes, and a digest's header alone has 128", bytes.len);
    memcpy(&header, bytes.data, sizeof header);
    *digest = (struct digest){__builtin_bswap16(header.version),
                              __builtin_bswap32(header.capacity),
                              __builtin_bswap32(header.added),
                              __builtin_bswap32(header.deleted),
                              header.bits_per_entry,
                              {(uint8_t *)bytes.data + sizeof header, 0}};
    uint32_t required = __builtin_bswap16(header.required_version);
    uint64_t mask_bytes = __builtin_bswap32(header.mask_bytes);
    if (digest->version < OLDEST_VERSION || required > VERSION || required > digest->version)
        return fail(why,
                    "it is not a digest that we can read: its version is %u, and it needs a reader "
                    "of version %u",
                    digest->version, required);
    if (header.hash_count != DIGEST_HASHES)
        return fail(why, "it has %u hash functions, and not 4", header.hash_count);
    if (digest->capacity == 0 || digest->capacity > INT32_MAX || digest->bits_per_entry == 0)
        return fail(why, "its capacity or its bits per entry are not above 0");
    if (mask_bytes != ((uint64_t)digest->capacity * digest->bits_per_entry + 7) / 8)
        return fail(why, "its mask size of %lu does not fit %u entries of %u bits", mask_bytes,
                    digest->capacity, digest->bits_per_entry);
    if (mask_bytes > BLOOM_BITS_MAX / 8)
        return fail(why, "its mask is over 256 MiB");
    if (bytes.len - sizeof header != mask_bytes)
        return fail(why, "it is %s: its mask has %zu bytes, and its header says %lu",
                    bytes.len - sizeof header < mask_bytes ? "cut short" : "too long",
                    bytes.len - sizeof header, mask_bytes);
    digest->bloom.bits = (uint32_t)(mask_bytes * 8);
    double density = bloom_density(digest->bloom);
    return density <= DENSITY_MAX ||
           fail(why, "%.0f percent of its bits are set, and over 65 would claim too much",
                100 * density);
}

void put_digest_header(struct builder *out, const struct digest *digest) {
    struct wire_header header = {
        .version = __builtin_bswap16(VERSION),
        .required_version = __builtin_bswap16(OLDEST_VERSION),
        .capacity = __builtin_bswap32(digest->capacity),
        .added = __builtin_bswap32(digest->added),
        .deleted = __builtin_bswap32(digest->deleted),
        .mask_bytes = __builtin_bswap32(digest->bloom.bits / 8),
        .bits_per_entry = (uint8_t)digest->bits_per_entry,
        .hash_count = DIGEST_HASHES,
    };
    put(out, BYTES_OF(&header));
}

uint32_t digest_capacity_for(uint64_t entries, uint64_t bits_per_entry, uint32_t capacity) {
    uint64_t most = (BLOOM_BITS_MAX - 8) / bits_per_entry; /* Squid multiplies them as int */
    uint64_t for_squid =
        min_of(entries * SMALL_MASK_BITS_PER_ENTRY, SMALL_MASK_BITS) / bits_per_entry;
    uint64_t least = min_of(max_of(entries, for_squid), most);
    if (capacity >= least && capacity >= CAPACITY_MIN &&
        capacity <= clamp(4 * least, CAPACITY_MIN, most))
        return capacity;
    return (uint32_t)clamp(least + least / 2, CAPACITY_MIN, most);
}

void put_start_for_squid(struct builder *out, struct bloom filter) {
    for (size_t i = 0; i < min_of(SQUID_DAMAGE_BYTES, excess(filter.bits / 8, SQUID_DAMAGE_SHIFT));
         i++)
        put(out, (struct text){
                     &(char){(char)(filter.mask[i] | filter.mask[i + SQUID_DAMAGE_SHIFT])}, 1});
}
