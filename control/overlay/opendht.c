/* The table, on OpenDHT. That calls back on a thread of its own, so events pass through a queue.
 *
 * It keeps each search for an hour, without a limit. So after so many operations its runner is
 * replaced by a new one, which inherits its neighbours and the values that it stored. */
#include "cache/base/list.h"
#include "cache/base/memory.h"
#include "control/net/socket_address.h"
#include "control/overlay/dht.h"

#include <errno.h>
#include <opendht/opendht_c.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define OPERATIONS_MAX 4096
#define VALUES_QUEUED_MAX 8192
#define VALUES_PER_GET_MAX 4096
#define VALUES_KEPT 32768
#define WINDING_DOWN_MAX (2 * SECOND)

struct queued {
    struct link link;
    struct dht_event event;
    char bytes[];
};

struct operation {
    struct opendht *all; /* NULL while it is unused */
    struct dht_event ending;
    unsigned value_count;
};

struct opendht {
    struct dht dht;
    struct dht_setup setup;
    dht_runner *runner; /* NULL if it could not be started again */
    int legacy;         /* a file in memory, from one runner to the next */
    uint32_t begun, cursor;
    tick_t replace_at; /* 0 unless it is winding down */
    bool has_wound_down;
    struct queued *taken;
    dht_value *values[VALUES_KEPT]; /* the last that was put, by a hash of its name */

    pthread_mutex_t lock; /* for the rest */
    struct list queue;
    size_t queued;
    struct operation operations[OPERATIONS_MAX];
};

static struct opendht *opendht_of(struct dht *dht) {
    return CONTAINER_OF(dht, struct opendht, dht);
}

static void enqueue(struct opendht *all, struct dht_event event) {
    struct queued *queued = memory_zeroed(1, sizeof *queued + event.value.len);
    if (event.value.len > 0)
        memcpy(queued->bytes, event.value.data, event.value.len);
    queued->event = event;
    queued->event.value.data = queued->bytes;
    list_append(&all->queue, &queued->link);
    all->queued++;
}

static struct text bytes_of_value(const dht_value *value) {
    dht_data_view view = dht_value_get_data(value);
    return (struct text){(const char *)view.data, view.size};
}

static void take_value(struct opendht *all, struct dht_event event, const dht_value *value) {
    event.value = bytes_of_value(value);
    pthread_mutex_lock(&all->lock);
    if (event.value.len <= DHT_VALUE_MAX && all->queued < VALUES_QUEUED_MAX)
        enqueue(all, event);
    pthread_mutex_unlock(&all->lock);
}

static bool on_found(const dht_value *value, void *argument) {
    struct operation *operation = argument;
    if (operation->value_count++ < VALUES_PER_GET_MAX)
        take_value(operation->all, (struct dht_event){DHT_FOUND, .name = operation->ending.name},
                   value);
    return true;
}

static bool on_heard(const dht_value *value, bool has_expired, void *argument) {
    struct opendht *all = argument;
    if (!has_expired)
        take_value(all, (struct dht_event){DHT_HEARD, .name = all->setup.topic}, value);
    return true;
}

static void on_ended(bool succeeded, void *argument) {
    struct operation *operation = argument;
    struct opendht *all = operation->all;
    pthread_mutex_lock(&all->lock);
    operation->ending.succeeded = succeeded;
    enqueue(all, operation->ending);
    operation->all = NULL;
    pthread_mutex_unlock(&all->lock);
}

static struct operation *begin(struct opendht *all, struct dht_event ending) {
    struct operation *unused = NULL;
    if (all->runner == NULL || all->replace_at != 0)
        return NULL;
    pthread_mutex_lock(&all->lock);
    for (size_t looks = 0; looks < OPERATIONS_MAX && unused == NULL; looks++) {
        struct operation *each = &all->operations[all->cursor++ % OPERATIONS_MAX];
        unused = each->all == NULL ? each : NULL;
    }
    if (unused != NULL)
        *unused = (struct operation){all, ending, 0};
    pthread_mutex_unlock(&all->lock);
    all->begun += unused != NULL;
    return unused;
}

static dht_infohash infohash_of(const struct group_name *name) {
    dht_infohash hash;
    memcpy(hash.d, name->bytes, sizeof hash.d);
    return hash;
}

static bool get(struct dht *dht, const struct group_name *name) {
    struct opendht *all = opendht_of(dht);
    struct operation *operation = begin(all, (struct dht_event){DHT_GET_ENDED, .name = *name});
    dht_infohash hash = infohash_of(name);
    if (operation != NULL)
        dht_runner_get(all->runner, &hash, on_found, on_ended, operation);
    return operation != NULL;
}

/* OpenDHT knows a value by an id of its own, so equal bytes would be stored twice. */
static const dht_value *value_with(struct opendht *all, const struct group_name *name,
                                   struct text bytes) {
    dht_value **kept = &all->values[group_name_hash(name) % VALUES_KEPT];
    if (*kept != NULL && text_equal(bytes_of_value(*kept), bytes))
        return *kept;
    if (*kept != NULL)
        dht_value_unref(*kept);
    return *kept = dht_value_new((const uint8_t *)bytes.data, bytes.len);
}

static bool put_value(struct dht *dht, const struct group_name *name, struct text bytes,
                      uint64_t tag) {
    struct opendht *all = opendht_of(dht);
    struct operation *operation =
        begin(all, (struct dht_event){DHT_PUT_ENDED, .name = *name, .tag = tag});
    if (operation == NULL)
        return false;
    dht_infohash hash = infohash_of(name);
    dht_runner_put(all->runner, &hash, value_with(all, name, bytes), on_ended, operation, false);
    return true;
}

static void ping(struct dht *dht, const struct endpoint *node) {
    struct opendht *all = opendht_of(dht);
    struct operation *operation = begin(all, (struct dht_event){.kind = DHT_PING_ENDED});
    union socket_address address = socket_address_of(node);
    if (operation != NULL)
        dht_runner_ping(all->runner, &address.any, socket_address_size(&address), on_ended,
                        operation);
}

static bool start_runner(struct opendht *all) {
    char path[32];
    dht_runner_config config;
    snprintf(path, sizeof path, "/proc/self/fd/%d", all->legacy);
    dht_runner_config_default(&config); /* which has no bootstrap node, and no discovery */
    config.dht_config.node_config = (dht_node_config){.node_id = infohash_of(&all->setup.node),
                                                      .network = all->setup.network,
                                                      .persist_path = path};
    all->runner = dht_runner_new();
    if (dht_runner_run_config(all->runner, all->setup.port, &config) != 0) {
        dht_runner_delete(all->runner);
        all->runner = NULL;
        return false;
    }
    dht_infohash topic = infohash_of(&all->setup.topic);
    dht_op_token_delete(dht_runner_listen(all->runner, &topic, on_heard, NULL, all));
    return true;
}

static void stop_runner(struct opendht *all) {
    if (all->runner != NULL)
        dht_runner_delete(all->runner);
    all->runner = NULL;
    for (struct operation *each = all->operations; each < all->operations + OPERATIONS_MAX; each++)
        if (each->all != NULL)
            on_ended(false, each);
}

static void on_wound_down(void *all) {
    store_release(&((struct opendht *)all)->has_wound_down, true);
}

static void renew_if_due(struct opendht *all, tick_t now) {
    if (all->replace_at == 0 && all->begun >= all->setup.operations_before_renewal) {
        all->replace_at = now + WINDING_DOWN_MAX;
        dht_runner_shutdown(all->runner, on_wound_down, all);
    }
    if (all->replace_at == 0 || (now < all->replace_at && !load_acquire(&all->has_wound_down)))
        return;
    stop_runner(all);
    all->begun = 0;
    all->has_wound_down = false;
    all->replace_at = start_runner(all) ? 0 : now + WINDING_DOWN_MAX;
}

static bool next(struct dht *dht, struct dht_event *event, tick_t now) {
    struct opendht *all = opendht_of(dht);
    renew_if_due(all, now);
    free(all->taken);
    pthread_mutex_lock(&all->lock);
    all->taken = LIST_HEAD_ITEM(&all->queue, struct queued, link);
    if (all->taken != NULL) {
        list_remove(&all->taken->link);
        all->queued--;
        *event = all->taken->event;
    }
    pthread_mutex_unlock(&all->lock);
    return all->taken != NULL;
}

static void destroy(struct dht *dht) {
    struct opendht *all = opendht_of(dht);
    stop_runner(all);
    LIST_EACH(queued, &all->queue, struct queued, link)
        free(queued);
    for (size_t i = 0; i < VALUES_KEPT; i++)
        if (all->values[i] != NULL)
            dht_value_unref(all->values[i]);
    free(all->taken);
    close(all->legacy);
    free(all);
}

/* OpenDHT is content with either address family, and does not say why it has failed. */
static bool is_free(uint16_t port) {
    struct sockaddr_in any = {.sin_family = AF_INET, .sin_port = htons(port)};
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    bool is_bound = bind(fd, (struct sockaddr *)&any, sizeof any) == 0;
    int cause = errno;
    close(fd);
    errno = cause;
    return is_bound;
}

struct dht *opendht_open(const struct dht_setup *setup, struct error *error) {
    struct opendht *all = memory_zeroed(1, sizeof *all);
    all->dht = (struct dht){get, put_value, ping, next, destroy};
    all->setup = *setup;
    all->legacy = memfd_create("umbel-overlay", MFD_CLOEXEC);
    pthread_mutex_init(&all->lock, NULL);
    list_init(&all->queue);
    if (all->legacy >= 0 && is_free(setup->port) && start_runner(all))
        return &all->dht;
    fail(error, "overlay.port: cannot listen on the kernel's UDP port %u: %s", setup->port,
         strerror(errno));
    destroy(&all->dht);
    return NULL;
}
