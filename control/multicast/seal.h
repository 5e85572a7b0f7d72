/* Encrypting and authenticating a channel's packets, with a key that the pump and its filters
 * share. docs/multicast-protocol.md has the format. */
#pragma once

#include "cache/base/clock.h"
#include "cache/base/text.h"
#include "cache/community/wire.h"

#include <sodium.h>

struct channel_key {
    uint8_t bytes[crypto_aead_xchacha20poly1305_ietf_KEYBYTES];
};

/* It is the nonce too. */
struct seal_header {
    uint64_t sender; /* random, for each time that a node opens the channel */
    uint64_t count;
    wall_t sent;
};

#define SEAL_OVERHEAD (sizeof(struct seal_header) + crypto_aead_xchacha20poly1305_ietf_ABYTES)

struct sealer {
    struct channel_key key;
    uint64_t sender, count;
    struct heard_sender {
        uint64_t id;
        wall_t heard;
        struct replay_window window;
    } senders[256][8];
};

void sealer_init(struct sealer *sealer, const struct channel_key *key);

/* `out` is empty, and has room for the packet and SEAL_OVERHEAD. */
void seal_packet(struct sealer *sealer, struct text packet, wall_t now, struct builder *out);

enum seal_finding { SEAL_SOUND, SEAL_FORGED, SEAL_REPLAYED };

/* `out` is empty, and has room for `sealed`. */
enum seal_finding open_packet(struct sealer *sealer, struct text sealed, wall_t now,
                              struct builder *out);
