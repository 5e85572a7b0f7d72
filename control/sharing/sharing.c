#include "control/sharing/sharing.h"

#include "cache/rules/freshness.h"
#include "cache/rules/variant.h"
#include "cache/store/reader.h"

#include <inttypes.h>
#include <sodium.h>

struct blake blake_of(struct text bytes) {
    struct blake hash;
    crypto_generichash(hash.bytes, sizeof hash, (const uint8_t *)bytes.data, bytes.len, NULL, 0);
    return hash;
}

struct blake blake_of_record(const struct arena *arena, const struct record *record) {
    crypto_generichash_state state;
    struct blake hash;
    crypto_generichash_init(&state, NULL, 0, sizeof hash);
    for (uint32_t offset = 0; offset < record->filled;) {
        struct text piece =
            text_first(record_piece(arena, record, offset), record->filled - offset);
        crypto_generichash_update(&state, (const uint8_t *)piece.data, piece.len);
        offset += (uint32_t)piece.len;
    }
    crypto_generichash_final(&state, hash.bytes, sizeof hash);
    return hash;
}

bool is_shareable(const struct settings *settings, const struct object *object, wall_t now) {
    if (object->freshness.flags & CONFIDENTIAL && !must_encrypt(settings, object))
        return false;
    return is_complete_object(&object->record) && object->status == 200 &&
           !(object->freshness.flags & WITH_COOKIES) &&
           worth_asking_until(object) > now + SHARED_WHILE_FRESH_FOR_MS &&
           is_impersonal_variant(object_variant(object));
}

const struct record *whole_record_at(const struct store_handle *store, const struct object *object,
                                     uint64_t offset) {
    const struct record *record =
        object->body_id != 0 ? sparse_slice(store, object, offset / SLICE_BYTES) : &object->record;
    return record != NULL && load_acquire(&record->state) == RECORD_COMPLETE ? record : NULL;
}

static bool is_field(struct text line, struct text name_and_colon) {
    return text_equal_nocase(text_first(line, name_and_colon.len), name_and_colon);
}

uint16_t put_shared_head(struct builder *out, const struct object *object, bool without_our_vias) {
    size_t start = out->len;
    for (struct text rest = object_head(object); rest.len > 0;) {
        struct text line = text_cut(&rest, '\n');
        line.len++;
        if (!is_field(line, TEXT("Content-Length:")) &&
            !(without_our_vias && is_field(line, TEXT("Via:")) && text_has(line, " (umbel)\r")))
            put(out, line);
    }
    return (uint16_t)(out->len - start);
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

/* It must not be able to frame a second response, for another host. */
static bool is_safe_head(struct text head) {
    if (!text_starts(head, TEXT("HTTP/1.1 200 ")) || text_end(head)[-1] != '\n' ||
        !is_plain_line(text_cut(&head, '\n')))
        return false;
    while (head.len > 0)
        if (!is_plain_field(text_cut(&head, '\n')))
            return false;
    return true;
}

bool is_safe_to_store(const struct object_spec *spec) {
    return spec->url.len <= URL_MAX && spec->freshness.born >= 0 &&
           spec->freshness.born <= INT64_MAX / 2 && is_safe_head(spec->head);
}

const struct ruling *adopt_shared(struct object_spec *spec, uint32_t overrides,
                                  const struct settings *settings, wall_t clock_lag, wall_t now) {
    const struct ruling *ruling = ruling_for_stored(settings, spec->namespace_id, spec->url);
    struct freshness *freshness = &spec->freshness;
    if (ruling == NULL || (overrides & ~overrides_of(ruling)) != 0)
        return NULL;
    if (confidential_site_of(settings, spec->namespace_id, spec->url) != NULL)
        freshness->flags |= CONFIDENTIAL;
    freshness->born += clock_lag;
    freshness->born = freshness->born < now ? freshness->born : now;
    if (overrides & LIBERTY_LIFETIME)
        freshness->lifetime = (uint32_t)min_of(
            freshness->lifetime, age_at(freshness, now) + forced_lifetime(ruling, 200) / SECOND);
    if (ruling->max_lifetime != 0)
        freshness->lifetime = (uint32_t)min_of(freshness->lifetime, ruling->max_lifetime / SECOND);
    return ruling;
}

bool is_rival(const struct object *object, const struct object_spec *spec) {
    return object->namespace_id == spec->namespace_id &&
           variants_exclude(object_variant(object), spec->variant);
}

const struct object *rival_of(const struct store_handle *store, const struct object_spec *spec) {
    struct search search = store_search(store, &spec->key, spec->url);
    const struct object *other;
    while ((other = store_next(store, &search)) != NULL && !is_rival(other, spec))
        continue;
    return other;
}

void put_own_fields(struct builder *out, const char *node, uint64_t length) {
    put_format(out, "Via: 1.1 %s (umbel)\r\nContent-Length: %" PRIu64 "\r\n", node, length);
}
