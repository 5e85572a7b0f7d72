/* Storing a response as it arrives. The object is in the index from the start, so that readers on
 * any worker can follow it. No call blocks; see handle.h for threads. */
#pragma once

#include "cache/store/purge.h"
#include "cache/store/tombstones.h"

struct object_spec {
    struct key key;
    struct text url, variant, head;
    struct text options; /* see options.h; the field table is added to them */
    uint64_t namespace_id;
    uint64_t length;  /* or LENGTH_UNKNOWN, in which case `head` states none */
    uint64_t body_id; /* 0 but for a body that has a name on disk */
    struct freshness freshness;
    purge_stamp_t purge_stamp; /* from before the response was asked for */
    uint16_t status, partition;
    bool is_replica; /* for a sparse object, that is said of its first fill's slices */
};

/* Whether a purge of any kind keeps it out of the store. */
bool store_purged_since(const struct store_handle *store, const struct object_spec *spec);

/* By its site's tombstones alone. */
enum purged store_judge(const struct store_handle *store, const struct object_spec *spec);

struct fill {
    struct object *object;  /* NULL when no fill is under way */
    struct record *current; /* takes the next bytes: the object itself, or a slice */
    uint64_t length;
    bool makes_replicas; /* of a sparse object's slices */
};

enum fill_start {
    FILL_STARTED,
    FILL_NO_SPACE, /* for now: the control plane may lend more */
    FILL_REFUSED,  /* the URL and head exceed a page, the index is full, or it has been purged */
};

/* After FILL_STARTED the caller must call fill_end(). */
enum fill_start fill_begin(struct store_handle *store, struct fill *fill,
                           const struct object_spec *spec);

/* Returns the bytes taken, which are fewer only when space has run out for now. */
size_t fill_append(struct store_handle *store, struct fill *fill, struct text bytes);

/* Wakes the readers that wait for more. Call it after a run of appends; the end of a fill does it
 * by itself. */
void fill_announce(struct store_handle *store, const struct fill *fill);

/* A fill is lively for a few seconds after the time that is noted. Newcomers do better to ask the
 * origin than to join one that has gone quiet. A fill with no such note is neither. */
void fill_note_lively(struct fill *fill, wall_t when);
bool fill_is_lively(const struct object *object, wall_t now);
bool fill_has_gone_quiet(const struct object *object, wall_t now);

/* For a slice that is full, and would otherwise count as filling until the next begins. */
void fill_finish_slice(struct store_handle *store, struct fill *fill);

/* With any outcome but RECORD_COMPLETE the object leaves the index and is never a hit. A complete
 * body whose length was unknown gets a new object, which states it. */
void fill_end(struct store_handle *store, struct fill *fill, enum record_state outcome);

/* How far the fill is ahead of its furthest reader, in whole slices. */
uint64_t fill_lead(const struct fill *fill);

/* Whether a reader on any worker follows it. */
bool fill_has_readers(const struct store_handle *store, const struct fill *fill);

/* A sparse object is complete from the start, and any worker fills a run of its slices when they
 * are wanted, with record_append() to `fill->current`. Each of these begins with the slice at
 * `offset`, and if it succeeds the caller must call sparse_fill_end(), which drops an unfinished
 * slice. */
enum fill_start sparse_create(struct store_handle *store, struct fill *fill,
                              const struct object_spec *spec, uint64_t offset);
bool sparse_fill_begin(struct store_handle *store, struct fill *fill, const struct object *object,
                       uint64_t offset, bool makes_replicas);
void sparse_fill_end(struct store_handle *store, struct fill *fill);

/* Takes a slice that is being filled out of the index, so that it can be fetched anew. False if a
 * reader is in it. */
bool sparse_drop_unread(struct store_handle *store, const struct record *slice);

/* Moves on from a full slice. False if there is no space for now. */
bool fill_begin_slice(struct store_handle *store, struct fill *fill, uint64_t offset);

/* Replaces the complete, pinned `old` by an object with its body and the head and freshness in
 * `update`, as after a 304. It keeps its optional fields unless `update` has some. False if that
 * cannot be stored now, or `old` has been replaced. */
bool store_refresh(struct store_handle *store, const struct object *old,
                   const struct object_spec *update);
