#include "control/overlay/messages.h"

#include "control/overlay/overlay_state.h"

void put_overlay_header(struct builder *out, enum overlay_says says,
                        const struct group_name *name) {
    struct overlay_header header = {OVERLAY_VERSION, says, *name};
    put(out, BYTES_OF(&header));
}

static bool is_timely(const struct signed_message *message, wall_t now) {
    uint64_t sent = message->stamp / 1000;
    return sent <= (uint64_t)now + CLOCKS_DIFFER_MAX_MS &&
           (message->says == SAYS_MANIFEST ||
            sent + DHT_VALUE_LASTS_MS + CLOCKS_DIFFER_MAX_MS > (uint64_t)now);
}

bool open_signed(struct overlay *overlay, const struct group_name *name, struct text bytes,
                 struct signed_message *message) {
    struct stats *stats = overlay_stats(overlay);
    struct overlay_header header;
    struct text body = bytes;
    if (!take_bytes(&body, &header, sizeof header) || body.len < sizeof(struct endorsement) ||
        header.version != OVERLAY_VERSION)
        return DROP(stats, overlay_malformed);
    if (!group_name_equal(&header.name, name) ||
        endorsement_check(&overlay->credentials, TO_OVERLAY, bytes) != FOUND_SOUND)
        return DROP(stats, overlay_untrusted);
    const struct endorsement *end = endorsement_of(bytes);
    *message = (struct signed_message){header.says, text_first(body, body.len - sizeof *end),
                                       &end->sender, end->stamp};
    return is_timely(message, overlay->wall) || DROP(stats, overlay_untimely);
}

struct group_name name_in(const struct public_key *authority, const char *overlay_name,
                          uint64_t namespace_id, struct text url) {
    crypto_generichash_state state;
    struct group_name name;
    crypto_generichash_init(&state, authority->bytes, sizeof authority->bytes, sizeof name);
    crypto_generichash_update(&state, (const uint8_t *)overlay_name, strlen(overlay_name) + 1);
    crypto_generichash_update(&state, (const uint8_t *)&namespace_id, sizeof namespace_id);
    crypto_generichash_update(&state, (const uint8_t *)url.data, url.len);
    crypto_generichash_final(&state, name.bytes, sizeof name);
    return name;
}

struct group_name name_of_group(const struct overlay *overlay, uint64_t namespace_id,
                                struct text url) {
    return name_in(&overlay->credentials.identity.authority, overlay->settings->overlay.name,
                   namespace_id, url);
}

struct hex_name name_in_hex(const struct group_name *name) {
    struct hex_name hex;
    sodium_bin2hex(hex.string, sizeof hex.string, name->bytes, sizeof name->bytes);
    return hex;
}
