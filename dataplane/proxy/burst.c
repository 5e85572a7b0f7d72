#include "dataplane/proxy/burst.h"

#include "cache/rules/validation.h"
#include "dataplane/proxy/lookup.h"
#include "dataplane/proxy/reports/demand.h"
#include "dataplane/proxy/reports/logging.h"
#include "dataplane/proxy/request.h"
#include "dataplane/proxy/response.h"

#define HIT_FIELDS_MAX (NODE_NAME_MAX + 96) /* Age, Cache-Status and Connection */

void burst_add(struct client *client) {
    struct proxy *proxy = client->proxy;
    struct burst *burst = &proxy->burst;
    struct head *head = &burst->heads[burst->count];
    struct url url;
    head_start(head, HEAD_REQUEST);
    const struct ruling *ruling = NULL;
    if (client->listener != NULL && client->permitted && client->listener->mode != MODE_SNI &&
        head_parse(head, tcp_peek(client->conn)) == PARSE_DONE && request_is_cacheable(head) &&
        admit_request(proxy->settings, client->listener, head, &url).status == 0)
        ruling = ruling_for(&proxy->settings->rules, &url);
    if (ruling == NULL || ruling->action != ACTION_CACHE || head->fields.present & PEER_FIELDS) {
        request_begin(client, NULL, 0);
        return;
    }
    head->keep_alive &= !proxy->is_draining;
    struct builder input = {.data = burst->key_room + burst->key_bytes, .capacity = 1 + URL_MAX};
    put_key_input(&input, &url, ruling);
    burst->key_bytes += input.len;
    burst->key_inputs[burst->count] = built(&input);
    burst->sources[burst->count] = source_of(&url, ruling);
    burst->clients[burst->count++] = client;
    client->in_burst = true;
    if (burst->count == BURST || burst->key_bytes + 1 + URL_MAX > sizeof burst->key_room)
        burst_answer(proxy);
}

static const struct object *find_plain_hit(const struct client *client, const struct head *head,
                                           struct search search) {
    const struct proxy *proxy = client->proxy;
    if (head->fields.present & (CACHE_CONDITIONS | FIELD_BIT(RANGE)))
        return NULL;
    struct directives wanted = directives_of(&head->fields);
    struct match match = find_match(proxy->view, search, client->listener->realm, &head->fields,
                                    &wanted, proxy->loop->wall);
    bool plain = client->conn->state != TCP_CLOSED && match.reuse == REUSE_FRESH &&
                 match.object->body_id == 0 &&
                 load_acquire(&match.object->record.state) == RECORD_COMPLETE;
    return plain ? match.object : NULL;
}

static __attribute__((flatten)) bool send_plain_hit(struct client *client, const struct head *head,
                                                    const struct object *object) {
    struct proxy *proxy = client->proxy;
    bool short_head = object->head_len + HIT_FIELDS_MAX <= BLOCK_BYTES;
    struct builder out =
        short_head ? chain_reserve(proxy->tcp->buffers) : BUILDER_ON(proxy->head_room);
    put(&out, object_head(object));
    put_age(&out, age_at(&object->freshness, proxy->loop->wall));
    put_ending(&out, proxy, TEXT("hit"), head, head->keep_alive);
    bool sent =
        short_head ? tcp_write_reserved(client->conn, &out) : tcp_write(client->conn, built(&out));

    uint32_t length = head->method == METHOD_HEAD ? 0 : object->record.length;
    for (uint32_t offset = 0; sent && offset < length;) {
        struct text piece = record_piece(&proxy->view->arena, &object->record, offset);
        sent = tcp_write_pinned(client->conn, piece, view_pin_for(proxy->view, piece.data));
        if (piece.len == length)
            tcp_tell_sum(client->conn, piece, object->body_sum);
        offset += (uint32_t)piece.len;
    }
    view_report(proxy->view, EVENT_USED, &object->record);
    if (unlikely(is_logging(proxy)))
        log_plain_hit(client, head, object, out.len);
    proxy->stats->requests++;
    proxy->stats->cache_hit++;
    note_delay(&proxy->stats->hit_delay, 0);
    proxy->stats->cache_hit_bytes += length;
    return sent;
}

/* False if it is not a plain hit. */
static bool answer(struct client *client, const struct head *head, const struct search *search) {
    client->in_burst = false;
    const struct object *object = find_plain_hit(client, head, *search);
    if (object == NULL)
        return false;
    note_demand(client, head, &search->key, search->url);
    enum sequel sequel = head->keep_alive ? SEQUEL_KEEP : SEQUEL_CLOSE;
    if (!send_plain_hit(client, head, object))
        sequel = SEQUEL_RESET;
    tcp_consume(client->conn, head->len);
    client_continue(client, sequel);
    return true;
}

static void begin_the_rest(struct proxy *proxy, struct key keys[], key_set rest) {
    peer_set claims[BURST];
    size_t count = 0;
    for (key_set left = rest; left != 0; left &= left - 1)
        keys[count++] = keys[__builtin_ctzll(left)];
    peers_probe(&proxy->peers, keys, claims, count);
    for (size_t i = 0; i < count; i++, rest &= rest - 1)
        request_begin(proxy->burst.clients[__builtin_ctzll(rest)], &keys[i], claims[i]);
}

void burst_answer(struct proxy *proxy) {
    struct burst *burst = &proxy->burst;
    struct key keys[BURST];
    struct search searches[BURST];
    const struct record *guesses[BURST];
    size_t count = burst->count;

    key_set hinted = hash_keys(&proxy->hasher, burst->key_inputs, burst->sources, keys, count),
            rest = 0, unproven = 0;
    for (size_t i = 0; i < count; i++) {
        searches[i].probe = index_probe(&proxy->view->arena, &keys[i]);
        searches[i].key = keys[i];
        searches[i].url = text_after(burst->key_inputs[i], 1);
        store_prefetch_slots(&searches[i]);
    }
    for (size_t i = 0; i < count; i++)
        guesses[i] = store_guess(proxy->view, &searches[i]);
    for (size_t i = 0; i < count; i++) /* back to back, so that the page walks overlap */
        prefetch(guesses[i]);
    for (size_t i = 0; i < min_of(count, PREFETCH_AHEAD); i++)
        store_prefetch_head(proxy->view, guesses[i]);
    for (size_t i = 0; i < count; i++) {
        if (i + PREFETCH_AHEAD < count)
            store_prefetch_head(proxy->view, guesses[i + PREFETCH_AHEAD]);
        if (answer(burst->clients[i], &burst->heads[i], &searches[i]))
            continue;
        rest |= (key_set)1 << i;
        if (hinted >> i & 1 && store_next(proxy->view, &searches[i]) == NULL)
            unproven |= (key_set)1 << i;
    }
    if (rest != 0) {
        check_keys(&proxy->hasher, burst->key_inputs, keys, unproven);
        begin_the_rest(proxy, keys, rest);
    }
    burst->count = burst->key_bytes = 0;
}
