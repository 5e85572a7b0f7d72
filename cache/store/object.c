#include "cache/store/object.h"

#include "cache/base/sum.h"
#include "cache/rules/stored_head.h"
#include "cache/store/options.h"
#include "cache/store/tombstones.h"

#define SUMMED_BODY_MAX 1400
#define TABLED_FIELDS_MAX 1024

static size_t header_size(const struct object_spec *spec) {
    return offsetof(struct object, text) + spec->url.len + spec->variant.len + spec->head.len +
           spec->options.len;
}

bool object_fits(const struct object_spec *spec) {
    return header_size(spec) <= PAGE_BYTES;
}

struct object *object_create(struct store_handle *store, const struct object_spec *spec,
                             uint32_t own_length) {
    char room[TABLED_FIELDS_MAX * sizeof(struct field_lengths)];
    struct builder table = BUILDER_ON(room);
    if (load_relaxed(&store->arena.shared->wants_field_tables))
        put_field_table(&table, spec->head);
    size_t with_table = header_size(spec) + sizeof(struct option_header) + table.len;
    bool has_table = table.len > 0 && !table.overflowed && with_table <= PAGE_BYTES;
    struct object *object = as_object(record_create(
        store, RECORD_OBJECT, &spec->key, has_table ? with_table : header_size(spec), own_length));
    if (object == NULL)
        return NULL;
    object->record.partition = spec->partition;
    object->record.is_replica = spec->is_replica;
    object->namespace_id = spec->namespace_id;
    object->body_id = 0;
    object->available = 0;
    object->freshness = spec->freshness;
    object->slice_wanted = 0;
    object->active_at = 0;
    object->body_sum = 0;
    object->sparse = false;
    object->status = spec->status;
    object->url_len = (uint16_t)spec->url.len;
    object->variant_len = (uint16_t)spec->variant.len;
    object->head_len = (uint16_t)spec->head.len;
    object->head_has_length = spec->length != LENGTH_UNKNOWN;
    struct builder text = {.data = object->text, .capacity = PAGE_BYTES};
    put(&text, spec->url);
    put(&text, spec->variant);
    put(&text, spec->head);
    if (has_table)
        put_option(&text, OPTION_FIELD_TABLE, built(&table));
    put(&text, spec->options);
    return object;
}

bool store_purged_since(const struct store_handle *store, const struct object_spec *spec) {
    return store_is_stamp_stale(store, spec->purge_stamp, &spec->key, spec->url,
                                spec->namespace_id) ||
           store_judge(store, spec) == PURGED_HARD;
}

enum purged store_judge(const struct store_handle *store, const struct object_spec *spec) {
    if (spec->namespace_id == 0)
        return NOT_PURGED;
    return tombstones_judge(&store->arena,
                            &(struct purgeable){spec->namespace_id,
                                                serial_in(spec->options, &spec->freshness),
                                                spec->url, spec->head});
}

static bool is_purged(const struct store_handle *store, const struct object *object,
                      const struct object_spec *spec) {
    return store_is_stamp_stale(store, spec->purge_stamp, &spec->key, spec->url,
                                spec->namespace_id) ||
           (object->namespace_id != 0 && tombstones_apply(&store->arena, object, 0) == PURGED_HARD);
}

/* The second look catches a purge that ran past the index just before the object was in it. */
bool object_publish(struct store_handle *store, const struct object *object,
                    const struct object_spec *spec) {
    if (is_purged(store, object, spec) || !store_publish(store, object))
        return false;
    if (!is_purged(store, object, spec))
        return true;
    store_remove(store, object);
    return false;
}

void object_sum_body(const struct store_handle *store, struct object *object) {
    uint32_t length = object->record.length;
    uint64_t sum = 0;
    for (uint32_t offset = 0; offset < length && length <= SUMMED_BODY_MAX;) {
        struct text piece = record_piece(&store->arena, &object->record, offset);
        sum += sum_at(sum_fold(sum_of(piece.data, piece.len)), offset);
        offset += (uint32_t)piece.len;
    }
    object->body_sum = sum_fold(sum);
}
