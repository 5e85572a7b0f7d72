#include "dataplane/proxy/stored/from_disk.h"

/* What has been found may be evicted again before its turn comes. */
#define RECALL_TRIES 3

static bool is_worth_asking(const struct arena *arena, const struct key *key, uint64_t realm) {
    if (load_acquire(&arena->disks->loading))
        return true;
    if (likely(disks_serving(arena) == 0))
        return false;
    struct sighting seen = directories_look(arena, disks_serving(arena), key, realm);
    return seen.count > 0 || seen.unsure;
}

static bool await(struct request *request, struct recall recall, enum step *step) {
    struct disk_use *disk = &request->disk;
    if (!recall_post(&request->proxy->recalls, recall, &disk->wait, request_task(request)))
        return false;
    disk->tries++;
    disk->resumes_in = request->state;
    *step = go(request, REQUEST_AWAIT_DISK);
    return true;
}

enum step on_await_disk(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct disk_use *disk = &request->disk;
    if (disk->wait.task != NULL && !has_waited(request, proxy->settings->timeouts.disk))
        return park(request, proxy->settings->timeouts.disk);
    note_delay(&proxy->stats->disk_delay, proxy->loop->now - request->since);
    proxy->stats->disk_timeouts += disk->wait.task != NULL;
    ticket_cancel(&proxy->recalls.tickets, &disk->wait);
    if (!disk->wait.found)
        disk->tries = RECALL_TRIES;
    return go(request, disk->resumes_in);
}

bool recall_object(struct request *request, enum step *step) {
    uint64_t realm = request->listener.realm;
    return request->disk.tries < RECALL_TRIES &&
           is_worth_asking(&request->proxy->view->arena, &request->key, realm) &&
           await(request, (struct recall){.key = request->key, .realm = realm}, step);
}

bool await_whole_body(struct request *request, const struct object *object, enum step *step) {
    if (request->disk.has_followed ||
        !reader_open_first(request->proxy->view, &request->reader, object))
        return false;
    request->disk.has_followed = true;
    *step = go(request, REQUEST_AWAIT_RESTORED);
    return true;
}

enum step on_await_restored(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct text bytes;
    enum read_result result;
    while ((result = reader_peek(proxy->view, &request->reader, &bytes)) == READ_BYTES) {
        request->reader.offset += bytes.len;
        request->since = proxy->loop->now;
    }
    return result == READ_WAIT && !has_waited(request, proxy->settings->timeouts.disk)
               ? poll_later(request)
               : go(request, REQUEST_LOOKUP);
}

static struct recall recall_of_slice(const struct object *object, uint64_t number) {
    return (struct recall){.key = slice_key(object->body_id, number),
                           .partition = object->record.partition,
                           .is_slice = true};
}

bool recall_slice(struct request *request, enum step *step) {
    const struct arena *arena = &request->proxy->view->arena;
    const struct object *object = request->reader.object;
    struct disk_use *disk = &request->disk;
    uint64_t number = request->reader.offset / SLICE_BYTES;
    struct key key = lasting_slice_key(arena, object->body_id, number);
    disk->tries = disk->tried_at == request->reader.offset + 1 ? disk->tries : 0;
    disk->tried_at = request->reader.offset + 1;
    if (disk->tries == RECALL_TRIES || !is_worth_asking(arena, &key, ANY_REALM) ||
        !await(request, recall_of_slice(object, number), step))
        return false;
    read_ahead_from_disk(request);
    return true;
}

/* All streams together keep to a quarter of memory. */
static uint64_t slices_ahead(const struct proxy *proxy) {
    const struct settings *settings = proxy->settings;
    uint64_t streams =
        (uint64_t)max_of(proxy->recalls.streams, 1) * proxy->view->arena.worker_count;
    return min_of(min_of(settings->cache.read_ahead, settings->cache.memory / 4 / streams) /
                      SLICE_BYTES,
                  SLICES_AHEAD_MAX);
}

void read_ahead_from_disk(struct request *request) {
    struct proxy *proxy = request->proxy;
    const struct object *object = request->reader.object;
    struct disk_use *disk = &request->disk;
    uint64_t next = request->reader.offset / SLICE_BYTES + 1;
    if (disks_serving(&proxy->view->arena) == 0)
        return;
    uint64_t end = min_of(next + slices_ahead(proxy), slices_for(request->parts.stop_at));
    if (disk->asked_to < next || disk->asked_to > next + SLICES_AHEAD_MAX)
        disk->asked_to = next;
    for (; disk->asked_to < end; disk->asked_to++) {
        if (sparse_slice(proxy->view, object, disk->asked_to) != NULL ||
            !slice_is_on_disk(&proxy->view->arena, object->body_id, disk->asked_to))
            continue;
        recall_post(&proxy->recalls, recall_of_slice(object, disk->asked_to), NULL, NULL);
        proxy->recalls.streams += !disk->is_streaming;
        disk->is_streaming = true;
    }
}

void leave_disks(struct request *request) {
    ticket_cancel(&request->proxy->recalls.tickets, &request->disk.wait);
    request->proxy->recalls.streams -= request->disk.is_streaming;
}
