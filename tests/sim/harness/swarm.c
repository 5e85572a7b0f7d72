#include "tests/sim/harness/swarm.h"

#include <inttypes.h>
#include <stdlib.h>

#define STEP (2 * MILLISECOND)
#define PATIENCE (120 * SECOND)

static struct swarm_node *swarm_node_of(struct dht *dht) {
    return CONTAINER_OF(dht, struct swarm_node, dht);
}

static void tell(struct swarm_node *swarm_node, struct dht_event event) {
    if (!swarm_node->is_cut_off)
        *RING_AT(swarm_node->events, swarm_node->tellable++) = event;
}

static struct text text_in(const struct table_value *value) {
    return (struct text){value->bytes, value->len};
}

static bool get(struct dht *dht, const struct group_name *name) {
    struct swarm *swarm = swarm_node_of(dht)->swarm;
    for (const struct table_value *value = swarm->values;
         value < swarm->values + swarm->value_count; value++)
        if (group_name_equal(&value->name, name))
            tell(swarm_node_of(dht), (struct dht_event){DHT_FOUND, true, *name, 0, text_in(value)});
    tell(swarm_node_of(dht), (struct dht_event){DHT_GET_ENDED, true, .name = *name});
    return true;
}

void swarm_put(struct swarm *swarm, const struct group_name *name, struct text bytes) {
    struct table_value *value = swarm->values;
    while (value < swarm->values + swarm->value_count && !text_equal(text_in(value), bytes))
        value++;
    EXPECT(value < swarm->values + TABLE_MAX && bytes.len <= DHT_VALUE_MAX);
    swarm->value_count += value == swarm->values + swarm->value_count;
    value->name = *name;
    value->len = bytes.len;
    memmove(value->bytes, bytes.data, bytes.len);
    for (struct swarm_node *each = swarm->each; each < swarm->each + swarm->count; each++)
        if (each->overlay != NULL && group_name_equal(name, &each->overlay->topic))
            tell(each, (struct dht_event){DHT_HEARD, true, *name, 0, text_in(value)});
}

static bool put_value(struct dht *dht, const struct group_name *name, struct text bytes,
                      uint64_t tag) {
    if (!swarm_node_of(dht)->is_cut_off)
        swarm_put(swarm_node_of(dht)->swarm, name, bytes);
    tell(swarm_node_of(dht), (struct dht_event){DHT_PUT_ENDED, true, *name, .tag = tag});
    return true;
}

static void ping(struct dht *dht, const struct endpoint *node) {
    (void)dht, (void)node;
}

static bool next(struct dht *dht, struct dht_event *event, tick_t now) {
    struct swarm_node *swarm_node = swarm_node_of(dht);
    (void)now;
    if (swarm_node->told == swarm_node->tellable)
        return false;
    *event = *RING_AT(swarm_node->events, swarm_node->told++);
    return true;
}

static void destroy(struct dht *dht) {
    swarm_node_of(dht)->told = swarm_node_of(dht)->tellable;
}

static void start_overlay(struct swarm_node *swarm_node) {
    unsigned number = (unsigned)(swarm_node - swarm_node->swarm->each);
    struct overlay *overlay =
        overlay_create(&swarm_node->sim->reclaimer, &swarm_node->sim->settings, number);
    struct identity *identity = &overlay->credentials.identity;
    *identity = (struct identity){.seed = {{(uint8_t)(10 + number)}},
                                  .certificate.name = {(char)('a' + number)},
                                  .authority = swarm_node->swarm->authority.public};
    overlay->credentials.keys = key_pair_from(&identity->seed);
    identity->certificate.key = overlay->credentials.keys.public;
    certificate_sign(&identity->certificate, TO_CERTIFY, &swarm_node->swarm->authority);
    overlay_start(overlay, &swarm_node->dht);
    swarm_node->overlay = overlay;
}

struct swarm *swarm_start(unsigned count, const char *overlay_keys) {
    struct swarm *swarm = memory_zeroed(1, sizeof *swarm);
    char config[512] = "";
    put_format(
        &BUILDER_ON(config),
        "trust = { identity = \"/none\"; }; rules = ( { hosts = [ \"two.test\" ]; group = \"g\"; } "
        ");"
        "overlay = { networks = [ \"192.0.2.0/24\" ]; check = 0; skip_near_origins = false; %s };",
        overlay_keys);
    swarm->count = count;
    swarm->authority = key_pair_from(&(struct key_seed){{1}});
    swarm->fields = "Cache-Control: max-age=3600\r\n";
    for (unsigned i = 0; i < count; i++) {
        struct swarm_node *swarm_node = &swarm->each[i];
        swarm_node->dht = (struct dht){get, put_value, ping, next, destroy};
        swarm_node->swarm = swarm;
        swarm_node->sim = sim_start(&(struct sim_config){
            .seed = i, .workers = 1 + i % 2, .memory = 32 * MIB, .more = config});
        swarm_node->sim->host.extra_port = 3128;
        swarm_node->sim->settings.overlay.address =
            swarm_node->sim->settings.ports.each[0].addresses[0].address;
        swarm_node->sim->settings.overlay.address.bytes[15] = (uint8_t)(11 + i);
        start_overlay(swarm_node);
    }
    swarm_advance(swarm, 100 * MILLISECOND);
    return swarm;
}

/* What it had in the store stays there, as after a crash. */
void swarm_node_kill_control(struct swarm_node *swarm_node) {
    GROUP_EACH(group, &swarm_node->overlay->groups)
        group->manifest_bytes = 0;
    LIST_EACH(download, &swarm_node->overlay->downloads.wanted, struct download, link)
        download->fill.object = NULL;
    struct overlay_shared *shared = swarm_node->overlay->shared;
    uint32_t answered = shared->orders[0].answers.ring.produced;
    overlay_destroy(swarm_node->overlay);
    shared->orders[0].answers.ring.produced = answered;
    shared->is_open = true;
    swarm_node->overlay = NULL;
    sim_kill_control(swarm_node->sim);
}

void swarm_node_start_control(struct swarm_node *swarm_node) {
    sim_start_control(swarm_node->sim);
    start_overlay(swarm_node);
}

void swarm_finish(struct swarm *swarm) {
    for (struct swarm_node *each = swarm->each; each < swarm->each + swarm->count; each++) {
        if (each->overlay != NULL)
            overlay_destroy(each->overlay);
        each->sim->settings.overlay.address = (struct address){0};
        sim_finish(each->sim);
    }
    free(swarm);
}

static struct asset asset_at(const struct swarm *swarm, struct text path) {
    struct asset asset = {swarm->version, 0, swarm->fields, swarm->ignores_ranges};
    const char *slash = memrchr(path.data, '/', path.len);
    path = text_between(slash, text_end(path));
    asset.id += 16 * (uint64_t)key_of_url(path).bytes[0];
    text_cut(&path, '-');
    EXPECT(text_to_number(path, &asset.len));
    return asset;
}

struct asset swarm_asset(const struct swarm *swarm, const char *path) {
    return asset_at(swarm, text_of(path));
}

static void serve_as_origin(struct swarm *swarm, struct peer *origin) {
    const struct head *head = &origin->message.head;
    struct asset asset = asset_at(swarm, head_target(head));
    char room[32];
    struct builder tag = BUILDER_ON(room);
    put_format(&tag, "\"%" PRIu64 "\"", asset.id);
    swarm->origin_requests++;
    if (swarm->status != 0)
        peer_print(origin, "HTTP/1.1 %u No\r\nContent-Length: 0\r\n\r\n", swarm->status);
    else if (text_equal(field_value(&head->fields, FIELD_IF_NONE_MATCH), built(&tag)))
        peer_print(origin, "HTTP/1.1 304 Same\r\n%s\r\n", asset.fields);
    else
        swarm->origin_bytes += origin_serve(origin, &asset);
}

static void serve_as(struct swarm_node *holder, struct peer *asker) {
    bool is_for_object = text_has(asker->message.text, OBJECT_PATH);
    if (holder->conduct == SILENT || (holder->conduct == STALLS && is_for_object))
        return;
    struct peer *client = client_open(holder->sim, 3128);
    peer_send(client, asker->message.text);
    const struct message *reply = await_reply(holder->sim, client);
    if (holder->conduct == LIES && is_for_object && reply->body.len > 0)
        ((char *)reply->body.data)[reply->body.len / 2] ^= 1;
    peer_send(asker, reply->text);
    peer_send(asker, reply->body);
    peer_close(client);
    holder->served += is_for_object;
}

void swarm_advance(struct swarm *swarm, tick_t span) {
    for (tick_t now = 0, until = swarm->each[0].sim->now + span; now < until;) {
        for (unsigned i = 0; i < swarm->count; i++)
            now = max_of(now, swarm->each[i].sim->now + STEP);
        for (struct swarm_node *each = swarm->each; each < swarm->each + swarm->count; each++) {
            sim_advance(each->sim, excess(now, each->sim->now));
            if (each->overlay != NULL)
                overlay_tick(each->overlay, each->sim->now, sim_wall(each->sim));
            for (struct peer *asker; (asker = next_request(each->sim)) != NULL;)
                if (asker->conn != NULL && asker->conn->local.port == 3128)
                    serve_as(&swarm->each[asker->conn->local.address.bytes[15] - 11], asker);
                else if (asker->conn != NULL && !text_has(asker->message.text, OVERLAY_PATH))
                    serve_as_origin(swarm, asker);
        }
    }
}

const struct message *swarm_await(struct swarm *swarm, struct peer *client) {
    const struct message *reply;
    for (tick_t waited = 0; (reply = peer_take(client, METHOD_GET)) == NULL; waited += STEP) {
        EXPECT(waited < PATIENCE);
        swarm_advance(swarm, 1);
    }
    return reply;
}

uint64_t swarm_get(struct swarm *swarm, unsigned member, const char *path, const char *fields) {
    uint64_t before = swarm->origin_requests;
    struct asset asset = swarm_asset(swarm, path);
    EXPECT(carries(swarm_await(swarm, client_get(swarm->each[member].sim, path, fields)), asset.id,
                   asset.len));
    return swarm->origin_requests - before;
}

void swarm_hold(struct swarm *swarm, unsigned member, const char *path) {
    uint64_t joins = AT(swarm, member, overlay_joins);
    swarm_get(swarm, member, path, "");
    for (tick_t waited = 0; AT(swarm, member, overlay_joins) == joins; waited += STEP) {
        EXPECT(waited < 5 * SECOND);
        swarm_advance(swarm, 1);
    }
}

void swarm_set(struct swarm *swarm, unsigned member, const char *key, const char *value) {
    struct settings *settings = &swarm->each[member].sim->settings;
    struct address announced = settings->overlay.address;
    settings->overlay.address = (struct address){0};
    sim_set(swarm->each[member].sim, key, value);
    settings->overlay.address = announced;
}
