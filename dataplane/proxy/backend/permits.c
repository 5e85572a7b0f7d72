#include "dataplane/proxy/backend/permits.h"

/* Clients with more requests in progress wait in a line of their own. The two lines take turns, so
 * a client that floods the queue gets about half of the origin while others want it. */
#define FEW_REQUESTS 16

struct origin_queue {
    struct link in_bucket;
    struct permits *permits;
    uint64_t key;
    struct queue_place *first; /* in neither line */
    tick_t first_since;
    struct list lines[2];
    unsigned next_line;
};

void permits_init(struct permits *permits, struct proxy *proxy) {
    permits->proxy = proxy;
    pool_init(&permits->queues, sizeof(struct origin_queue), ORIGIN_QUEUES_MAX);
    for (size_t i = 0; i < COUNT_OF(permits->buckets); i++)
        list_init(&permits->buckets[i]);
}

void permits_destroy(struct permits *permits) {
    pool_destroy(&permits->queues);
}

static struct gate *gate_of(const struct permits *permits, uint64_t key) {
    return gate_for(permits->proxy->store->arena.limits, key);
}

static struct origin_queue *queue_of(struct permits *permits, uint64_t key) {
    LIST_EACH(queue, RING_AT(permits->buckets, key >> 1), struct origin_queue, in_bucket)
        if (queue->key == key)
            return queue;
    return NULL;
}

/* An origin that finds no gate goes unlimited, which is better than unserved. */
bool permit_take(struct permits *permits, struct permit *permit, const struct origin_limit *limit,
                 enum permit_kind kind) {
    struct gate *gate = limit->most[kind] != 0 ? gate_of(permits, limit->key) : NULL;
    if (gate != NULL && !gate_take(gate, limit->key, kind, limit->most[kind]))
        return false;
    *permit = (struct permit){gate, limit->key};
    return true;
}

void queue_wake(struct permits *permits, uint64_t key) {
    const struct origin_queue *queue = queue_of(permits, key);
    if (queue != NULL)
        task_wake(permits->proxy->loop, queue->first->task);
}

void permit_release(struct permits *permits, struct permit *permit, enum permit_kind kind) {
    if (likely(permit->gate == NULL))
        return;
    gate_give_back(permit->gate, kind);
    queue_wake(permits, permit->key);
    permit->gate = NULL;
}

bool queue_join(struct permits *permits, struct queue_place *place, uint64_t key,
                const struct tenant *client, struct task *task) {
    if (place->queue != NULL)
        return true;
    struct origin_queue *queue = queue_of(permits, key);
    if (queue != NULL) {
        list_append(&queue->lines[tenant_holds(client, RESOURCE_requests) > FEW_REQUESTS],
                    &place->link);
    } else if ((queue = pool_take(&permits->queues)) != NULL) {
        *queue = (struct origin_queue){.permits = permits,
                                       .key = key,
                                       .first = place,
                                       .first_since = permits->proxy->loop->now};
        list_init(&queue->lines[0]);
        list_init(&queue->lines[1]);
        list_append(RING_AT(permits->buckets, key >> 1), &queue->in_bucket);
    }
    place->queue = queue;
    place->task = task;
    return queue != NULL;
}

bool queue_is_first(const struct queue_place *place) {
    return place->queue->first == place;
}

bool queue_has_turn(const struct queue_place *place) {
    const struct origin_queue *queue = place->queue;
    const struct proxy *proxy = queue->permits->proxy;
    struct gate *gate = gate_of(queue->permits, queue->key);
    return gate == NULL || gate_is_our_turn(gate, proxy->store->thread_number, queue->first_since,
                                            proxy->loop->now);
}

void queue_want_connection(const struct queue_place *place) {
    const struct origin_queue *queue = place->queue;
    struct gate *gate = gate_of(queue->permits, queue->key);
    if (gate != NULL)
        gate_want_connection(gate, queue->permits->proxy->loop->now);
}

static void call_next(struct origin_queue *queue) {
    const struct proxy *proxy = queue->permits->proxy;
    struct gate *gate = gate_of(queue->permits, queue->key);
    if (gate != NULL)
        gate_end_turn(gate, proxy->store->thread_number, queue->first_since);
    unsigned line = queue->next_line ^ list_empty(&queue->lines[queue->next_line]);
    queue->first = LIST_HEAD_ITEM(&queue->lines[line], struct queue_place, link);
    if (queue->first == NULL) {
        list_remove(&queue->in_bucket);
        pool_give(&queue->permits->queues, queue);
        return;
    }
    queue->next_line = !line;
    queue->first_since = proxy->loop->now;
    list_remove(&queue->first->link);
    task_wake(proxy->loop, queue->first->task);
}

void queue_leave(struct queue_place *place) {
    if (likely(place->queue == NULL))
        return;
    if (queue_is_first(place))
        call_next(place->queue);
    list_remove(&place->link);
    place->queue = NULL;
}
