#include "cache/bloom/update.h"

#include <sodium.h>

#define BASE64 sodium_base64_VARIANT_ORIGINAL_NO_PADDING

void put_digest_version(struct builder *out, struct digest_version version) {
    put_number(out, version.series);
    put(out, TEXT("-"));
    put_number(out, version.changes);
}

bool digest_version_parse(struct text text, struct digest_version *version) {
    return text_to_number(text_cut(&text, '-'), &version->series) &&
           text_to_number(text, &version->changes) && version->series != 0 &&
           version->series <= INT64_MAX && version->changes <= INT64_MAX;
}

size_t put_digest_update(struct builder *out, const struct digest_update *update, size_t spare) {
    uint32_t big_endian[UPDATE_CHANGES_MAX];
    char encoded[sodium_base64_ENCODED_LEN(sizeof big_endian, BASE64)];
    put_digest_version(out, update->from);
    size_t room = excess(out->capacity - out->len, spare + 1);
    size_t count = min_of(update->count, room * 3 / 4 / sizeof *big_endian);
    if (count == 0)
        return 0;
    for (size_t i = 0; i < count; i++)
        big_endian[i] = __builtin_bswap32(update->changes[i]);
    put(out, TEXT(" "));
    put(out, text_of(sodium_bin2base64(encoded, sizeof encoded, (const uint8_t *)big_endian,
                                       count * sizeof *big_endian, BASE64)));
    return count;
}

bool digest_update_parse(struct text text, struct digest_update *update) {
    size_t len;
    if (!digest_version_parse(text_cut(&text, ' '), &update->from) ||
        sodium_base642bin((uint8_t *)update->changes, sizeof update->changes, text.data, text.len,
                          NULL, &len, NULL, BASE64) != 0 ||
        len % sizeof *update->changes != 0)
        return false;
    update->count = (uint32_t)(len / sizeof *update->changes);
    for (uint32_t i = 0; i < update->count; i++)
        update->changes[i] = __builtin_bswap32(update->changes[i]);
    return true;
}

enum update_result digest_update_apply(const struct digest_update *update, struct bloom filter,
                                       struct digest_version *held) {
    if (update->from.series != held->series || update->from.changes > held->changes)
        return UPDATE_GAP;
    for (uint32_t i = 0; i < update->count; i++)
        if (changed_position(update->changes[i]) >= filter.bits)
            return UPDATE_OUT_OF_RANGE;
    for (uint64_t i = held->changes - update->from.changes; i < update->count; i++, held->changes++)
        bloom_set_bit(filter.mask, changed_position(update->changes[i]),
                      changed_to(update->changes[i]));
    return UPDATE_APPLIED;
}
