/* OpenDHT keeps each search for an hour, without a limit. So after so many operations its runner is
 * replaced by a new one, which inherits its neighbours and the values that it stored. */
#include "app/dht/table.h"

#include "control/net/socket_address.h"

#include <opendht/opendht_c.h>
#include <stdio.h>
#include <sys/mman.h>

#define VALUES_PER_GET_MAX 4096
#define VALUES_KEPT 32768
#define WINDING_DOWN_MAX (2 * SECOND)

struct operation {
    bool is_running;
    unsigned value_count;
};

static struct {
    struct dht_setup setup;
    int socket;
    dht_runner *runner; /* NULL if it could not be started again */
    int legacy;         /* a file in memory, from one runner to the next */
    uint32_t begun;
    tick_t replace_at; /* 0 unless it is winding down */
    bool has_wound_down;
    dht_value *values[VALUES_KEPT]; /* the last that was put, by a hash of its name */
    struct operation operations[DHT_OPERATIONS_MAX];
} table;

static struct text bytes_of_value(const dht_value *value) {
    dht_data_view store = dht_value_get_data(value);
    return (struct text){(const char *)store.data, store.size};
}

/* It waits while the control plane is behind, and so holds OpenDHT back. */
static void tell(uint32_t kind, const struct operation *operation, bool succeeded,
                 struct text value) {
    struct dht_message message = {kind, (uint32_t)(operation - table.operations),
                                  .succeeded = succeeded};
    if (value.len > sizeof message.value)
        return;
    if (value.len > 0)
        memcpy(message.value, value.data, value.len);
    send(table.socket, &message, DHT_HEADER_BYTES + value.len, MSG_NOSIGNAL);
}

static bool on_found(const dht_value *value, void *argument) {
    struct operation *operation = argument;
    if (operation->value_count++ < VALUES_PER_GET_MAX)
        tell(DHT_VALUE, operation, true, bytes_of_value(value));
    return true;
}

static bool on_heard(const dht_value *value, bool has_expired, void *unused) {
    (void)unused;
    if (!has_expired)
        tell(DHT_TOPIC, table.operations, true, bytes_of_value(value));
    return true;
}

static void on_ended(bool succeeded, void *argument) {
    struct operation *operation = argument;
    store_release(&operation->is_running, false);
    tell(DHT_ENDED, operation, succeeded, (struct text){0});
}

static dht_infohash infohash_of(const struct group_name *name) {
    dht_infohash hash;
    memcpy(hash.d, name->bytes, sizeof hash.d);
    return hash;
}

/* OpenDHT knows a value by an id of its own, so equal bytes would be stored twice. */
static const dht_value *value_with(const struct group_name *name, struct text bytes) {
    dht_value **kept = &table.values[group_name_hash(name) % VALUES_KEPT];
    if (*kept != NULL && text_equal(bytes_of_value(*kept), bytes))
        return *kept;
    if (*kept != NULL)
        dht_value_unref(*kept);
    return *kept = dht_value_new((const uint8_t *)bytes.data, bytes.len);
}

void table_begin(const struct dht_message *request, struct text value) {
    struct operation *operation = &table.operations[request->operation];
    dht_infohash hash = infohash_of(&request->name);
    union socket_address address = socket_address_of(&request->node);
    *operation = (struct operation){.is_running = true};
    table.begun++;
    if (request->kind == DHT_GET)
        dht_runner_get(table.runner, &hash, on_found, on_ended, operation);
    else if (request->kind == DHT_PUT)
        dht_runner_put(table.runner, &hash, value_with(&request->name, value), on_ended, operation,
                       false);
    else
        dht_runner_ping(table.runner, &address.any, socket_address_size(&address), on_ended,
                        operation);
}

static bool start_runner(void) {
    char path[32];
    dht_runner_config config;
    snprintf(path, sizeof path, "/proc/self/fd/%d", table.legacy);
    dht_runner_config_default(&config); /* which has no bootstrap node, and no discovery */
    config.dht_config.node_config = (dht_node_config){.node_id = infohash_of(&table.setup.node),
                                                      .network = table.setup.network,
                                                      .persist_path = path};
    table.runner = dht_runner_new();
    if (dht_runner_run_config(table.runner, table.setup.port, &config) != 0) {
        dht_runner_delete(table.runner);
        table.runner = NULL;
        return false;
    }
    dht_infohash topic = infohash_of(&table.setup.topic);
    dht_op_token_delete(dht_runner_listen(table.runner, &topic, on_heard, NULL, NULL));
    return true;
}

static void stop_runner(void) {
    if (table.runner != NULL)
        dht_runner_delete(table.runner);
    table.runner = NULL;
    for (size_t i = 0; i < DHT_OPERATIONS_MAX; i++)
        if (table.operations[i].is_running)
            on_ended(false, &table.operations[i]);
}

static void on_wound_down(void *unused) {
    (void)unused;
    store_release(&table.has_wound_down, true);
}

bool table_tend(tick_t now) {
    if (table.replace_at == 0 && table.begun >= table.setup.operations_before_renewal) {
        table.replace_at = now + WINDING_DOWN_MAX;
        dht_runner_shutdown(table.runner, on_wound_down, NULL);
    }
    if (table.replace_at != 0 && (now >= table.replace_at || load_acquire(&table.has_wound_down))) {
        stop_runner();
        table.begun = 0;
        table.has_wound_down = false;
        table.replace_at = start_runner() ? 0 : now + WINDING_DOWN_MAX;
    }
    return table.replace_at == 0;
}

bool table_open(const struct dht_setup *setup, int socket, struct error *error) {
    table.setup = *setup;
    table.socket = socket;
    table.legacy = memfd_create("umbel-overlay", MFD_CLOEXEC);
    return (table.legacy >= 0 && start_runner()) ||
           fail(error, "cannot listen on the kernel's UDP port %u", setup->port);
}
