#include "control/disk/stream.h"

#include "cache/store/restore.h"
#include "control/disk/format.h"
#include "control/disk/placement.h"
#include "control/disk/purger.h"
#include "control/disk/retrieval.h"
#include "control/disk/tier_state.h"
#include "control/disk/volume.h"

#include <stdlib.h>

struct stream {
    struct link link;
    struct tier *tier;
    struct row_ref head;
    struct saved_object saved;                  /* which borrows from `record` */
    void (*began)(void *context, bool entered); /* NULL once it has been called */
    void *context;
    struct fill fill;
    struct key slice_key;
    struct retrieval retrieval;
    bool is_reading;
    uint64_t offset;
    tick_t wanted_at;
    char record[];
};

static bool find_slice(struct stream *stream, uint64_t offset, struct row_ref *found) {
    const struct stored_object *header = &stream->saved.header;
    struct key key = slice_key(header->body_id, offset / SLICE_BYTES);
    struct row_ref refs[ROW_REFS_MAX];
    for (size_t count = tier_find(stream->tier, &key, refs); count-- > 0;) {
        *found = refs[count];
        if (found->volume->state == VOLUME_SERVING && found->row.kind == ROW_SLICE &&
            found->row.length == min_of(header->length - offset, SLICE_BYTES))
            return true;
    }
    return false;
}

static void end_fill(struct stream *stream, enum record_state outcome) {
    if (stream->fill.object != NULL)
        fill_end(&stream->tier->reclaimer->store, &stream->fill, outcome);
}

static void tell(struct stream *stream, bool entered) {
    if (stream->began != NULL)
        stream->began(stream->context, entered);
    stream->began = NULL;
}

static void finish(struct stream *stream, enum record_state outcome) {
    end_fill(stream, outcome);
    tell(stream, outcome == RECORD_COMPLETE);
    list_remove(&stream->link);
    free(stream);
}

static bool enter(struct stream *stream) {
    struct saved_object *saved = &stream->saved;
    stream->wanted_at = stream->tier->now;
    return purger_allows_restore(stream->tier, &stream->head, &saved->spec) &&
           restore_begin(&stream->tier->reclaimer->store, &stream->fill, &saved->spec,
                         saved->header.fetch_time);
}

static void on_slice(struct retrieval *retrieval, enum retrieved outcome) {
    struct stream *stream = CONTAINER_OF(retrieval, struct stream, retrieval);
    struct store_handle *store = &stream->tier->reclaimer->store;
    retrieval_release(retrieval);
    stream->is_reading = false;
    if (outcome == RETRIEVAL_DAMAGED)
        row_ref_drop(&stream->head);
    bool is_open =
        outcome == RETRIEVED && (stream->offset == 0 ? enter(stream) : stream->fill.object != NULL);
    if (outcome == RETRIEVED && !is_open)
        discard_slice(store, retrieval->slice);
    stream->offset += retrieval->ref.row.length;
    if (!is_open || !restore_next_slice(store, &stream->fill, retrieval->slice))
        finish(stream, RECORD_ABANDONED);
    else if (stream->offset == stream->saved.header.length)
        finish(stream, RECORD_COMPLETE);
    else
        tell(stream, true);
}

static void read_next(struct stream *stream) {
    stream->slice_key = slice_key(stream->saved.header.body_id, stream->offset / SLICE_BYTES);
    stream->is_reading = find_slice(stream, stream->offset, &stream->retrieval.ref);
    if (stream->is_reading)
        retrieve(stream->tier, &stream->retrieval);
    else
        finish(stream, RECORD_ABANDONED);
}

static void advance(struct stream *stream) {
    const struct tier *tier = stream->tier;
    const struct settings *settings = tier->settings;
    if (stream->is_reading) {
        if (tier->now - stream->retrieval.since > settings->timeouts.disk)
            end_fill(stream, RECORD_ABANDONED); /* so that its readers go to the origin */
        return;
    }
    if (stream->saved.header.length == 0) {
        pages_lend(&tier->reclaimer->inventory.pages);
        finish(stream, enter(stream) ? RECORD_COMPLETE : RECORD_ABANDONED);
        return;
    }
    /* No reader has attached yet when the first slice arrives. */
    if (stream->offset > 0 && fill_has_readers(&tier->reclaimer->store, &stream->fill))
        stream->wanted_at = tier->now;
    tick_t paused = tier->now - stream->retrieval.since;
    if (stream->offset == 0 || fill_lead(&stream->fill) <= settings->cache.read_ahead)
        read_next(stream);
    else if (tier->now - stream->wanted_at > settings->timeouts.disk ||
             paused > settings->timeouts.stall)
        finish(stream, RECORD_ABANDONED);
}

void streams_tick(struct tier *tier) {
    LIST_EACH(stream, &tier->promoter.streams, struct stream, link)
        advance(stream);
}

static bool has_all_slices(struct stream *stream) {
    struct row_ref unused;
    for (uint64_t offset = 0; offset < stream->saved.header.length; offset += SLICE_BYTES)
        if (!find_slice(stream, offset, &unused))
            return false;
    return true;
}

bool stream_start(struct tier *tier, const struct row_ref *head, struct text record,
                  void (*began)(void *context, bool entered), void *context) {
    struct stream *stream = memory_zeroed(1, sizeof *stream + record.len);
    *stream = (struct stream){.tier = tier, .head = *head, .began = began, .context = context};
    stream->retrieval.slice_key = &stream->slice_key;
    stream->retrieval.done = on_slice;
    memcpy(stream->record, record.data, record.len);
    saved_object_parse((struct text){stream->record, record.len}, &head->row.key, &stream->saved);
    if (stream->saved.header.length > largest_whole_object(tier->settings) ||
        !has_all_slices(stream)) {
        row_ref_drop(head);
        free(stream);
        return false;
    }
    list_append(&tier->promoter.streams, &stream->link);
    return true;
}

void streams_destroy(struct list *streams) {
    LIST_EACH(stream, streams, struct stream, link) {
        retrieval_release(&stream->retrieval);
        free(stream);
    }
}
