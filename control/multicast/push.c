#include "control/multicast/push.h"

#include "cache/base/memory.h"
#include "control/multicast/messages.h"

#include <stdlib.h>

#define TO_PUSH "umbel push 1"

/* The URL, the variant, the head, the body and the signature follow. */
struct PACKED push_header {
    uint8_t version;
    uint64_t channel, serial, namespace_id;
    int64_t born;
    uint32_t lifetime, flags, length;
    uint16_t url_len, variant_len, head_len, fetch_time;
};

bool is_pushable(const struct settings *settings, const struct object *object, wall_t now) {
    return is_shareable(settings, object, now) && !(object->freshness.flags & PUSHED);
}

static bool put_body(struct builder *out, const struct store_handle *store,
                     const struct object *object) {
    for (uint64_t offset = 0; offset < object->available;) {
        const struct record *record = whole_record_at(store, object, offset);
        if (record == NULL)
            return false;
        struct text piece = text_first(record_piece(&store->arena, record, offset % SLICE_BYTES),
                                       object->available - offset);
        put(out, piece);
        offset += piece.len;
    }
    return true;
}

struct builder push_compose(const struct store_handle *store, const struct object *object,
                            uint32_t overrides, uint64_t channel, uint64_t serial,
                            const struct key_pair *signer) {
    for (uint64_t offset = 0; offset < object->available; offset += SLICE_BYTES)
        if (whole_record_at(store, object, offset) == NULL)
            return (struct builder){0};
    struct push_header header = {MULTICAST_VERSION,
                                 channel,
                                 serial,
                                 object->namespace_id,
                                 object->freshness.born,
                                 object->freshness.lifetime,
                                 (object->freshness.flags & FLAGS_SHARED) | overrides,
                                 (uint32_t)object->available,
                                 object->url_len,
                                 object->variant_len,
                                 0,
                                 object->record.fetch_time};
    size_t room = sizeof header + object->url_len + object->variant_len + object->head_len +
                  object->available + sizeof(struct signature);
    struct builder out = {.data = memory_zeroed(room, 1), .len = sizeof header, .capacity = room};
    put(&out, object_url(object));
    put(&out, object_variant(object));
    header.head_len = put_shared_head(&out, object, false);
    memcpy(out.data, &header, sizeof header);
    if (!put_body(&out, store, object)) {
        free(out.data);
        return (struct builder){0};
    }
    /* Signing the bytes themselves would take two slower passes over them. */
    struct blake digest = blake_of(built(&out));
    struct signature signature = sign_for(TO_PUSH, BYTES_OF(&digest), signer);
    put(&out, BYTES_OF(&signature));
    return out;
}

enum push_finding push_parse(struct text bytes, const struct public_key *pump, struct push *push) {
    struct push_header header;
    struct text rest = bytes;
    if (!take_bytes(&rest, &header, sizeof header) || header.version != MULTICAST_VERSION ||
        rest.len != (uint64_t)header.url_len + header.variant_len + header.head_len +
                        header.length + sizeof(struct signature))
        return PUSH_MALFORMED;
    bytes.len -= sizeof(struct signature);
    struct blake digest = blake_of(bytes);
    if (!is_signed_for(TO_PUSH, BYTES_OF(&digest), (const struct signature *)text_end(bytes), pump))
        return PUSH_FORGED;
    *push = (struct push){.channel = header.channel,
                          .serial = header.serial,
                          .fetch_time = header.fetch_time,
                          .overrides = header.flags & OVERRIDES,
                          .spec = {.namespace_id = header.namespace_id,
                                   .length = header.length,
                                   .status = 200,
                                   .freshness = {header.born, header.lifetime,
                                                 (header.flags & FLAGS_SHARED) | PUSHED}}};
    push->spec.url = take_text(&rest, header.url_len);
    push->spec.variant = take_text(&rest, header.variant_len);
    push->spec.head = take_text(&rest, header.head_len);
    push->body = take_text(&rest, header.length);
    if (!is_safe_to_store(&push->spec))
        return PUSH_MALFORMED;
    push->spec.key = key_of_url(push->spec.url);
    return PUSH_SOUND;
}
