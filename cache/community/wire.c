#include "cache/community/wire.h"

#include <sodium.h>

void put_seal(struct builder *message, const struct seal_key *key) {
    uint8_t seal[SEAL_BYTES];
    crypto_shorthash_siphash24(seal, (const uint8_t *)message->data, message->len, key->bytes);
    put(message, (struct text){(const char *)seal, sizeof seal});
}

bool is_sealed(struct text message, const struct seal_key *key) {
    uint64_t seal;
    if (message.len < SEAL_BYTES)
        return false;
    crypto_shorthash_siphash24((uint8_t *)&seal, (const uint8_t *)message.data,
                               message.len - SEAL_BYTES, key->bytes);
    return seal == word_at(text_end(message) - SEAL_BYTES);
}

bool window_admits(struct replay_window *window, uint64_t serial) {
    if (serial > window->highest) {
        uint64_t ahead = serial - window->highest;
        *window = (struct replay_window){serial, (ahead < 64 ? window->seen << ahead : 0) | 1};
        return true;
    }
    uint64_t behind = window->highest - serial;
    if (serial == 0 || behind >= 64 || window->seen >> behind & 1)
        return false;
    window->seen |= UINT64_C(1) << behind;
    return true;
}
