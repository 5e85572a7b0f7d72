/* What the heap holds. Any change to these structures is a new ARENA_VERSION, so what is new goes
 * into an optional field (options.h).
 *
 * The heap is a log of 64 KiB pages. A record is an object or a slice. An object holds metadata and
 * a response head, and the body too if that is known to be under a page. Other bodies are held in
 * slices of 1 MiB, each a record of its own, found in the index by the body's id and its number.
 *
 * The body bytes of a record lie in whole pages, except for the tail that is left over. The tail
 * follows the record itself ("inline") and, where that page ends, spills into the start of another.
 * So nothing is rounded up to a size class, and any free page suits any record. */
#pragma once

#include "cache/arena/arena.h"
#include "cache/key/key.h"
#include "cache/policy/fetch_time.h"
#include "cache/rules/freshness.h"

#define SLICE_BYTES MIB
#define SLICE_PAGES (SLICE_BYTES / PAGE_BYTES)
#define SPARSE_MAX (1024 * GIB) /* the control plane looks for each slice when the object goes */
#define RECORD_ALIGNMENT 64
#define NO_PAGE UINT32_MAX
#define LENGTH_UNKNOWN UINT64_MAX
#define ANY_NAMESPACE UINT64_MAX /* in a search or a purge */

enum record_kind { RECORD_OBJECT = 1, RECORD_SLICE };

enum record_state {
    RECORD_FILLING,
    RECORD_COMPLETE,
    RECORD_FAILED,    /* the origin did not send it all */
    RECORD_ABANDONED, /* the origin would have, but we stopped storing */
};

struct record {
    struct key key;
    uint32_t entry;       /* the control plane's note of where it tracks this record */
    uint32_t incarnation; /* of the data plane that filled it */
    uint32_t length;      /* body bytes that it has room for */
    uint32_t filled;      /* body bytes written */
    uint32_t inline_at;   /* where the inline bytes start, from the start of the record */
    uint32_t inline_len;
    uint8_t kind : 7;
    uint8_t is_replica : 1; /* of what another member of the pool owns; never a sparse head */
    uint8_t state;
    uint8_t doomed;  /* a slice that the control plane is about to evict: see reader.c */
    uint8_t reached; /* a sparse object's slice that a reader has come to */
    /* From the request, or the slice before, to its last byte; 0 if unknown. */
    fetch_time_t fetch_time;
    uint16_t partition; /* a tag, as in settings.h; or one of these two */
};

/* A slice whose object is of no use without it, so that the two are replaced as one. */
#define WITH_ITS_OBJECT UINT16_MAX
/* An object of our own making, which stays until it is replaced or removed. */
#define NEVER_EVICTED (UINT16_MAX - 1)

/* In a body's id: see lasting_body_id(). */
#define LASTING_ID (UINT64_C(1) << 63)

struct object {
    struct record record;
    uint64_t namespace_id;
    uint64_t body_id;   /* names the slices, and so binds them to this response; 0 if none */
    uint64_t available; /* body bytes that readers may have; the length, once complete */
    struct freshness freshness;
    uint32_t spill_page;
    uint32_t slice_wanted; /* the furthest that a reader has come while it fills */
    uint32_t active_at;    /* when its fill last made headway, in seconds since 1970 */
    uint16_t status, url_len, variant_len, head_len;
    uint16_t body_sum; /* sum_of() a complete body that one segment could carry; else 0 */
    bool head_has_length;
    bool sparse; /* `available` is its length, but any of its slices may be absent or filling */
    char text[]; /* the URL, the variant, the head, and then optional fields up to `inline_at` */
};

_Static_assert(offsetof(struct object, text) == 112, "a change here is a new ARENA_VERSION");

struct slice {
    struct record record;
    uint32_t pages[SLICE_PAGES];
};

static inline struct text object_url(const struct object *object) {
    return (struct text){object->text, object->url_len};
}

static inline struct text object_variant(const struct object *object) {
    return (struct text){object->text + object->url_len, object->variant_len};
}

static inline struct text object_head(const struct object *object) {
    return (struct text){object->text + object->url_len + object->variant_len, object->head_len};
}

static inline struct object *as_object(const struct record *record) {
    return (struct object *)record;
}

static inline struct key slice_key(uint64_t body_id, uint64_t number) {
    return (struct key){.halves = {body_id, number}};
}

static inline uint64_t slice_body_id(const struct record *slice) {
    return slice->key.halves[0];
}

static inline uint64_t slice_number(const struct record *slice) {
    return slice->key.halves[1];
}

static inline uint64_t slices_for(uint64_t bytes) {
    return round_up(bytes, SLICE_BYTES) / SLICE_BYTES;
}

/* A record's place in the heap, in 40 bits. Never 0. */
typedef uint64_t ref_t;
#define REF_BITS 40
#define REF_MASK ((UINT64_C(1) << REF_BITS) - 1)

static inline struct record *record_at(const struct arena *arena, ref_t ref) {
    return (struct record *)(arena->heap + (ref - 1) * RECORD_ALIGNMENT);
}

static inline ref_t record_ref(const struct arena *arena, const struct record *record) {
    return (uint64_t)((const char *)record - arena->heap) / RECORD_ALIGNMENT + 1;
}

static inline uint32_t page_of(const struct arena *arena, const void *inside) {
    return (uint32_t)((uint64_t)((const char *)inside - arena->heap) / PAGE_BYTES);
}

static inline char *page_start(const struct arena *arena, uint32_t page) {
    return arena->heap + page * PAGE_BYTES;
}

/* The whole pages in order, then the spill page. Those not yet taken are NO_PAGE. */
static inline uint32_t *record_pages(const struct record *record) {
    return record->kind == RECORD_OBJECT ? &as_object(record)->spill_page
                                         : ((struct slice *)record)->pages;
}

static inline uint32_t record_page_count(const struct record *record) {
    return record->kind == RECORD_OBJECT ? 1 : SLICE_PAGES;
}

static inline uint32_t record_tail_start(const struct record *record) {
    return record->length / PAGE_BYTES * PAGE_BYTES;
}

/* The bytes that it takes in its own page. */
static inline uint32_t record_size(const struct record *record) {
    return (uint32_t)round_up(record->inline_at + record->inline_len, RECORD_ALIGNMENT);
}

/* The bytes that a finished record takes in record_pages()[i]. */
static inline uint32_t record_share_of_page(const struct record *record, uint32_t i) {
    uint32_t start = i * PAGE_BYTES;
    if (start == record_tail_start(record))
        return record->length - start - record->inline_len;
    return (uint32_t)min_of(record->filled - start, PAGE_BYTES);
}

/* The room from body byte `offset` to the end of the contiguous piece that holds it. */
static inline struct text record_piece(const struct arena *arena, const struct record *record,
                                       uint32_t offset) {
    uint32_t in_page = offset % PAGE_BYTES, end = PAGE_BYTES;
    if (offset >= record_tail_start(record)) {
        if (in_page < record->inline_len)
            return (struct text){(const char *)record + record->inline_at + in_page,
                                 record->inline_len - in_page};
        in_page -= record->inline_len;
        end = record->length % PAGE_BYTES - record->inline_len;
    }
    uint32_t page = record_pages(record)[offset / PAGE_BYTES];
    return (struct text){page_start(arena, page) + in_page, end - in_page};
}

static inline bool is_complete_object(const struct record *record) {
    return record->kind == RECORD_OBJECT && load_acquire(&record->state) == RECORD_COMPLETE;
}

static inline bool is_being_restored(const struct object *object) {
    return object->freshness.flags & FROM_DISK &&
           load_acquire(&object->record.state) == RECORD_FILLING;
}

/* Until when a peer could use it; 0 if never. It would leave an error for the origin to confirm. */
static inline wall_t worth_asking_until(const struct object *object) {
    const struct freshness *freshness = &object->freshness;
    bool never = object->record.partition == NEVER_EVICTED || object->record.is_replica ||
                 object->status >= 400 || freshness->flags & NEEDS_VALIDATION;
    return never ? 0 : lifetime_end(freshness);
}

/* Whether the data plane that was filling it has died. */
static inline bool record_disowned(const struct arena *arena, const struct record *record) {
    return load_acquire(&record->state) == RECORD_FILLING &&
           record->incarnation != load_acquire(&arena->header->incarnation);
}
