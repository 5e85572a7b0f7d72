#include "control/overlay/manifest.h"

#include "cache/base/memory.h"
#include "cache/overlay/shared.h"
#include "cache/rules/variant.h"

#include <stdlib.h>
#include <zlib.h>

#define ENTRY_HEAD_MAX (32 * KIB)

/* The URL, the variant, the head and the hashes follow. */
struct PACKED entry_header {
    int64_t born;
    uint64_t length;
    uint32_t lifetime, flags;
    uint16_t url_len, variant_len, head_len, fetch_time;
};

static bool is_printable(struct text text, const char *besides) {
    for (size_t i = 0; i < text.len; i++)
        if (((uint8_t)text.data[i] <= ' ' || text.data[i] == 0x7f) &&
            (text.data[i] == '\0' || strchr(besides, text.data[i]) == NULL))
            return false;
    return true;
}

/* Strict, because we copy the URL and the variant into requests to holders. */
static bool is_sound(const struct object_spec *spec) {
    return spec->url.len <= OVERLAY_URL_MAX &&
           (text_starts(spec->url, TEXT(HTTP_SCHEME)) ||
            text_starts(spec->url, TEXT(HTTPS_SCHEME))) &&
           is_printable(spec->url, "") && spec->variant.len <= OVERLAY_VARIANT_MAX &&
           is_printable(spec->variant, " \t\n") && is_impersonal_variant(spec->variant) &&
           spec->head.len <= ENTRY_HEAD_MAX && spec->length <= SHARED_OBJECT_MAX &&
           is_safe_to_store(spec);
}

bool put_manifest_entry(struct builder *out, const struct object *object, uint32_t overrides,
                        const struct blake *hashes) {
    struct entry_header header = {
        .born = object->freshness.born,
        .length = object->available,
        .lifetime = object->freshness.lifetime,
        .flags = (object->freshness.flags & FLAGS_SHARED) | overrides |
                 (object->sparse ? ENTRY_SPARSE : 0) | (hashes == NULL ? ENTRY_ELSEWHERE : 0),
        .url_len = object->url_len,
        .variant_len = object->variant_len,
        .fetch_time = object->record.fetch_time,
    };
    struct builder entry = builder_after(out);
    put(&entry, BYTES_OF(&header));
    put(&entry, object_url(object));
    put(&entry, object_variant(object));
    header.head_len = put_shared_head(&entry, object, true);
    struct object_spec spec = {.url = object_url(object),
                               .variant = object_variant(object),
                               .head = text_after(built(&entry), entry.len - header.head_len),
                               .length = header.length,
                               .freshness = object->freshness};
    if (hashes != NULL)
        put(&entry, (struct text){(const char *)hashes, hashes_for(spec.length) * sizeof *hashes});
    if (entry.overflowed || !is_sound(&spec))
        return false;
    memcpy(entry.data, &header, sizeof header);
    out->len += entry.len;
    return true;
}

uint64_t contents_of(struct text variant, const struct blake *hashes, uint64_t length) {
    struct blake both[] = {
        blake_of(variant),
        blake_of((struct text){(const char *)hashes, hashes_for(length) * sizeof *hashes})};
    return word_at((const char *)blake_of(BYTES_OF(&both)).bytes);
}

void put_deflated(struct builder *out, struct text entries) {
    uint32_t size = (uint32_t)entries.len;
    put(out, BYTES_OF(&size));
    uLongf len = out->capacity - out->len;
    out->overflowed |= compress2((Bytef *)out->data + out->len, &len, (const Bytef *)entries.data,
                                 entries.len, Z_BEST_SPEED) != Z_OK;
    out->len += len;
}

static bool take_entry(struct text *rest, uint64_t namespace_id, struct manifest_entry *entry) {
    struct entry_header header;
    if (!take_bytes(rest, &header, sizeof header) || header.length > SHARED_OBJECT_MAX)
        return false;
    size_t hash_bytes =
        header.flags & ENTRY_ELSEWHERE ? 0 : hashes_for(header.length) * sizeof(struct blake);
    if (rest->len < header.url_len + header.variant_len + header.head_len + hash_bytes)
        return false;
    *entry = (struct manifest_entry){
        .spec = {.namespace_id = namespace_id,
                 .length = header.length,
                 .status = 200,
                 .freshness = {header.born, header.lifetime, header.flags & FLAGS_SHARED}},
        .flags = header.flags,
        .fetch_time = header.fetch_time};
    entry->spec.url = take_text(rest, header.url_len);
    entry->spec.variant = take_text(rest, header.variant_len);
    entry->spec.head = take_text(rest, header.head_len);
    entry->hashes = (const struct blake *)take_text(rest, hash_bytes).data;
    if (!is_sound(&entry->spec))
        return false;
    entry->spec.key = key_of_url(entry->spec.url);
    return true;
}

static bool take_entries(struct manifest *manifest, uint64_t namespace_id, struct text url) {
    uint64_t capacity = 0;
    for (struct text rest = {manifest->bytes, manifest->size}; rest.len > 0; manifest->count++) {
        MAKE_ROOM(manifest->entries, capacity, manifest->count + 1);
        struct manifest_entry *entry = &manifest->entries[manifest->count];
        if (manifest->count == MANIFEST_ENTRIES_MAX || !take_entry(&rest, namespace_id, entry))
            return false;
        if (!text_equal(entry->spec.url, url))
            continue;
        if (entry->flags & ENTRY_ELSEWHERE)
            return false;
        manifest->contents += contents_of(entry->spec.variant, entry->hashes, entry->spec.length);
    }
    return true;
}

struct manifest *manifest_parse(struct text deflated, uint64_t namespace_id, struct text url) {
    uint32_t size;
    if (!take_bytes(&deflated, &size, sizeof size) || size > MANIFEST_BYTES_MAX)
        return NULL;
    struct manifest *manifest = memory_zeroed(1, sizeof *manifest + size);
    uLongf len = size;
    manifest->users = 1;
    manifest->size = size;
    if (uncompress((Bytef *)manifest->bytes, &len, (const Bytef *)deflated.data, deflated.len) ==
            Z_OK &&
        len == size && take_entries(manifest, namespace_id, url))
        return manifest;
    manifest_release(manifest);
    return NULL;
}

void manifest_release(struct manifest *manifest) {
    if (--manifest->users > 0)
        return;
    free(manifest->entries);
    free(manifest);
}
