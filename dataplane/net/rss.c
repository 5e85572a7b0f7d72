#include "dataplane/net/rss.h"

void rss_set_key(struct rss *rss, const uint8_t key[RSS_KEY_MIN]) {
    for (size_t at = 0; at < RSS_INPUT_MAX; at++) {
        uint64_t window = 0;
        for (size_t i = 0; i < 5; i++)
            window = window << 8 | key[at + i];
        for (unsigned value = 0; value < 256; value++) {
            rss->share[at][value] = 0;
            for (unsigned bit = 0; bit < 8; bit++)
                rss->share[at][value] ^= value >> bit & 1 ? (uint32_t)(window >> (bit + 1)) : 0;
        }
    }
}

uint32_t rss_hash(const struct rss *rss, const struct endpoint *from, const struct endpoint *to) {
    size_t len = address_is_ipv4(&to->address) ? 4 : 16;
    const uint8_t ports[] = {from->port >> 8, from->port & 0xff, to->port >> 8, to->port & 0xff};
    uint32_t hash = 0;
    for (size_t i = 0; i < len; i++)
        hash ^= rss->share[i][from->address.bytes[16 - len + i]] ^
                rss->share[len + i][to->address.bytes[16 - len + i]];
    for (size_t i = 0; i < sizeof ports; i++)
        hash ^= rss->share[2 * len + i][ports[i]];
    return hash;
}
