#include "control/multicast/seal.h"

#include "cache/base/ring.h"
#include "control/trust/notary.h"

_Static_assert(sizeof(struct seal_header) == crypto_aead_xchacha20poly1305_ietf_NPUBBYTES,
               "it is the nonce");

void sealer_init(struct sealer *sealer, const struct channel_key *key) {
    memset(sealer, 0, sizeof *sealer);
    sealer->key = *key;
    randombytes_buf(&sealer->sender, sizeof sealer->sender);
}

void seal_packet(struct sealer *sealer, struct text packet, wall_t now, struct builder *out) {
    struct seal_header header = {sealer->sender, ++sealer->count, now};
    put(out, BYTES_OF(&header));
    crypto_aead_xchacha20poly1305_ietf_encrypt((uint8_t *)out->data + out->len, NULL,
                                               (const uint8_t *)packet.data, packet.len, NULL, 0,
                                               NULL, (const uint8_t *)&header, sealer->key.bytes);
    out->len = packet.len + SEAL_OVERHEAD;
}

/* Its own, or else that of whoever has been silent for longest. */
static struct heard_sender *sender_with(struct sealer *sealer, uint64_t id) {
    struct heard_sender *ways = *RING_AT(sealer->senders, id), *oldest = ways;
    for (struct heard_sender *each = ways; each < ways + COUNT_OF(sealer->senders[0]); each++) {
        if (each->id == id)
            return each;
        oldest = each->heard < oldest->heard ? each : oldest;
    }
    *oldest = (struct heard_sender){.id = id};
    return oldest;
}

enum seal_finding open_packet(struct sealer *sealer, struct text sealed, wall_t now,
                              struct builder *out) {
    struct seal_header header;
    unsigned long long len;
    if (!take_bytes(&sealed, &header, sizeof header) ||
        crypto_aead_xchacha20poly1305_ietf_decrypt(
            (uint8_t *)out->data, &len, NULL, (const uint8_t *)sealed.data, sealed.len, NULL, 0,
            (const uint8_t *)&header, sealer->key.bytes) != 0)
        return SEAL_FORGED;
    if (header.sender == sealer->sender || header.sent < now - CLOCKS_DIFFER_MAX_MS ||
        header.sent > now + CLOCKS_DIFFER_MAX_MS)
        return SEAL_REPLAYED;
    struct heard_sender *sender = sender_with(sealer, header.sender);
    if (!window_admits(&sender->window, header.count))
        return SEAL_REPLAYED;
    sender->heard = now;
    out->len = len;
    return SEAL_SOUND;
}
