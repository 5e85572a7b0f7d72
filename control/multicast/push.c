#include "control/multicast/push.h"

#include "cache/base/pool.h"
#include "cache/rules/freshness.h"
#include "cache/store/reader.h"
#include "control/multicast/messages.h"

#include <stdlib.h>

#define TO_PUSH "umbel push 1"
#define FRESH_FOR_MS 2000
#define STATUS_LINE "HTTP/1.1 200 "
#define FLAGS_CARRIED (NEVER_STALE | FOR_AUTHORISED)

/* The URL, the variant, the head, the body and the signature follow. */
struct PACKED push_header {
    uint8_t version;
    uint64_t channel, serial, realm;
    int64_t born;
    uint32_t lifetime, flags, length;
    uint16_t url_len, variant_len, head_len, fetch_time;
};

/* A variant quotes a client's request, and anyone may listen to a channel. */
static bool is_impersonal(struct text variant) {
    static const struct text harmless[] = {TEXT_INIT("accept"), TEXT_INIT("accept-encoding"),
                                           TEXT_INIT("accept-language"), TEXT_INIT("origin")};
    while (variant.len > 0) {
        struct text line = text_cut(&variant, '\n'), name = text_cut(&line, ':');
        bool is_harmless = line.len == 0; /* the request did not have it */
        for (size_t i = 0; i < COUNT_OF(harmless); i++)
            is_harmless |= text_equal(name, harmless[i]);
        if (!is_harmless)
            return false;
    }
    return true;
}

bool is_pushable(const struct object *object, wall_t now) {
    return is_complete_object(&object->record) && object->status == 200 &&
           !(object->freshness.flags & (WITH_COOKIES | PUSHED)) &&
           worth_asking_until(object) > now + FRESH_FOR_MS && is_impersonal(object_variant(object));
}

/* Signing the bytes themselves would take two slower passes over them. */
struct digest_of_push {
    char bytes[32];
};

static struct digest_of_push digest_of(struct text bytes) {
    struct digest_of_push digest;
    crypto_generichash((uint8_t *)digest.bytes, sizeof digest, (const uint8_t *)bytes.data,
                       bytes.len, NULL, 0);
    return digest;
}

static bool is_field(struct text line, struct text name_and_colon) {
    return text_equal_nocase(text_first(line, name_and_colon.len), name_and_colon);
}

static const struct record *holder_of(const struct view *view, const struct object *object,
                                      uint64_t offset) {
    const struct record *record =
        object->body_id != 0 ? sparse_slice(view, object, offset / SLICE_BYTES) : &object->record;
    return record != NULL && load_acquire(&record->state) == RECORD_COMPLETE ? record : NULL;
}

static bool put_body(struct builder *out, const struct view *view, const struct object *object) {
    for (uint64_t offset = 0; offset < object->available;) {
        const struct record *record = holder_of(view, object, offset);
        if (record == NULL)
            return false;
        struct text piece = text_first(record_piece(&view->arena, record, offset % SLICE_BYTES),
                                       object->available - offset);
        put(out, piece);
        offset += piece.len;
    }
    return true;
}

struct builder push_compose(const struct view *view, const struct object *object,
                            uint32_t liberties, uint64_t channel, uint64_t serial,
                            const struct key_pair *signer) {
    for (uint64_t offset = 0; offset < object->available; offset += SLICE_BYTES)
        if (holder_of(view, object, offset) == NULL)
            return (struct builder){0};
    struct push_header header = {MULTICAST_VERSION,
                                 channel,
                                 serial,
                                 object->realm,
                                 object->freshness.born,
                                 object->freshness.lifetime,
                                 (object->freshness.flags & FLAGS_CARRIED) | liberties,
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
    for (struct text rest = object_head(object); rest.len > 0;) {
        struct text line = text_cut(&rest, '\n');
        line.len++;
        header.head_len += is_field(line, TEXT("Content-Length:")) ? 0 : line.len;
        put(&out, is_field(line, TEXT("Content-Length:")) ? TEXT("") : line);
    }
    memcpy(out.data, &header, sizeof header);
    if (!put_body(&out, view, object)) {
        free(out.data);
        return (struct builder){0};
    }
    struct digest_of_push digest = digest_of(built(&out));
    struct signature signature = sign_for(TO_PUSH, BYTES_OF(&digest), signer);
    put(&out, BYTES_OF(&signature));
    return out;
}

static bool is_plain_line(struct text line) {
    for (size_t i = 0; i + 1 < line.len; i++)
        if ((uint8_t)line.data[i] < ' ' && line.data[i] != '\t')
            return false;
    return line.len > 1 && text_end(line)[-1] == '\r';
}

static bool is_plain_field(struct text line) {
    static const struct text barred[] = {TEXT_INIT("Content-Length:"),
                                         TEXT_INIT("Transfer-Encoding:"), TEXT_INIT("Connection:"),
                                         TEXT_INIT("Set-Cookie:")};
    struct text rest = line, name = text_cut(&rest, ':');
    for (size_t i = 0; i < COUNT_OF(barred); i++)
        if (is_field(line, barred[i]))
            return false;
    return is_plain_line(line) && name.len > 0 && name.len < line.len && !text_has(name, " ") &&
           !text_has(name, "\t");
}

/* It goes to clients as it is. So it must not be able to frame a second response, for another host.
 */
static bool is_safe_head(struct text head) {
    if (!text_starts(head, TEXT(STATUS_LINE)) || text_end(head)[-1] != '\n' ||
        !is_plain_line(text_cut(&head, '\n')))
        return false;
    while (head.len > 0)
        if (!is_plain_field(text_cut(&head, '\n')))
            return false;
    return true;
}

static struct text take_text(struct text *rest, size_t len) {
    struct text taken = text_first(*rest, len);
    *rest = text_after(*rest, taken.len);
    return taken;
}

enum push_finding push_parse(struct text bytes, const struct public_key *pump, struct push *push) {
    struct push_header header;
    struct text rest = bytes;
    if (!take_bytes(&rest, &header, sizeof header) || header.version != MULTICAST_VERSION ||
        rest.len != (uint64_t)header.url_len + header.variant_len + header.head_len +
                        header.length + sizeof(struct signature))
        return PUSH_MALFORMED;
    bytes.len -= sizeof(struct signature);
    struct digest_of_push digest = digest_of(bytes);
    if (!is_signed_for(TO_PUSH, BYTES_OF(&digest), (const struct signature *)text_end(bytes), pump))
        return PUSH_FORGED;
    *push = (struct push){.channel = header.channel,
                          .serial = header.serial,
                          .fetch_time = header.fetch_time,
                          .liberties = header.flags & (LIBERTY_LIFETIME | LIBERTY_QUERY),
                          .spec = {.realm = header.realm,
                                   .length = header.length,
                                   .status = 200,
                                   .freshness = {header.born, header.lifetime,
                                                 (header.flags & FLAGS_CARRIED) | PUSHED}}};
    push->spec.url = take_text(&rest, header.url_len);
    push->spec.variant = take_text(&rest, header.variant_len);
    push->spec.head = take_text(&rest, header.head_len);
    push->body = take_text(&rest, header.length);
    if (header.url_len > URL_MAX || header.born < 0 || header.born > INT64_MAX / 2 ||
        !is_safe_head(push->spec.head))
        return PUSH_MALFORMED;
    push->spec.key = key_of_url(push->spec.url);
    return PUSH_SOUND;
}
