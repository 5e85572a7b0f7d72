/* Answering queries. As for HTTP, each stage runs over the whole burst. */
#include "cache/disk/shared.h"
#include "cache/rules/freshness.h"
#include "cache/store/reader.h"
#include "dataplane/http/scan.h"
#include "dataplane/net/udp.h"
#include "dataplane/peers/icp.h"
#include "dataplane/peers/key_url.h"

/* A hit promises that the request which follows will find it fresh (RFC 2187, 5.2). */
#define FRESH_FOR_MS 30000
/* A wrong hint here costs only a MISS, so they are sampled. */
#define MISSES_PER_CHECK 64

struct queries {
    size_t count, key_bytes;
    const struct packet *packets[BURST];
    struct icp_message messages[BURST];
    struct text key_inputs[BURST];
    struct url_source sources[BURST];
};

static void reply(struct icp *icp, const struct packet *packet, const struct icp_message *query,
                  enum icp_opcode opcode) {
    struct text url = {query->url.data, query->url.len + 1};
    struct icp_header header = icp_header_for(opcode, query->number, sizeof header + url.len);
    if (udp_reply(packet, (struct text){(const char *)&header, sizeof header}, url))
        icp->peers->tcp->stats->icp_sent_bytes += sizeof header + url.len;
}

/* Its ends stand for all of a sparse body, as a look at each slice would take too long. */
static bool holds_body(const struct store_handle *store, const struct object *object) {
    return !object->sparse || (slice_is_held(store, object, 0) &&
                               slice_is_held(store, object, slices_for(object->available) - 1));
}

static bool is_on_disk(const struct arena *arena, const struct key *key, wall_t now) {
    return disks_serving(arena) != 0 &&
           (wall_t)directories_look(arena, disks_serving(arena), key, ANY_NAMESPACE).fresh_until *
                   1000 >
               now + FRESH_FOR_MS;
}

static bool is_fit(const struct store_handle *store, const struct object *object, wall_t now) {
    return load_acquire(&object->record.state) == RECORD_COMPLETE &&
           is_fresh(&object->freshness, now + FRESH_FOR_MS) && holds_body(store, object);
}

static bool holds_key(const struct store_handle *store, const struct key *key, wall_t now) {
    struct index_probe probe = index_probe(&store->arena, key);
    for (const struct record *record;
         (record = index_next(&store->arena, &probe, key, RECORD_OBJECT)) != NULL;)
        if (is_fit(store, as_object(record), now))
            return true;
    return is_on_disk(&store->arena, key, now);
}

enum holding_found { FOUND_NOTHING, FOUND_UNFIT, FOUND_FIT };

/* One that is being restored is left for the disk's directory to speak for. */
static enum holding_found look_in_memory(const struct store_handle *store, struct search *search,
                                         wall_t now) {
    enum holding_found found = FOUND_NOTHING;
    for (const struct object *object; (object = store_next(store, search)) != NULL;) {
        if (is_fit(store, object, now))
            return FOUND_FIT;
        found = is_being_restored(object) ? found : FOUND_UNFIT;
    }
    return found;
}

static void answer_all(struct icp *icp, struct queries *queries) {
    const struct store_handle *store = icp->peers->store;
    struct tcp *tcp = icp->peers->tcp;
    struct key keys[BURST];
    struct search searches[BURST];
    const struct record *guesses[BURST];
    key_set hinted =
                hash_keys(icp->hasher, queries->key_inputs, queries->sources, keys, queries->count),
            sampled = 0;
    for (size_t i = 0; i < queries->count; i++) {
        searches[i] = store_search(store, &keys[i], text_after(queries->key_inputs[i], 1));
        store_prefetch_window(&searches[i]);
    }
    for (size_t i = 0; i < queries->count; i++) {
        guesses[i] = store_guess(store, &searches[i]);
        store_prefetch_url(guesses[i]);
    }
    for (size_t i = 0; i < queries->count; i++) {
        enum holding_found found = guesses[i] != NULL
                                       ? look_in_memory(store, &searches[i], tcp->loop->wall)
                                       : FOUND_NOTHING;
        bool hit = found == FOUND_FIT;
        /* A directory has no URL to prove the NIC's key by. */
        if (found == FOUND_NOTHING && is_on_disk(&store->arena, &keys[i], tcp->loop->wall)) {
            check_keys(icp->hasher, queries->key_inputs, keys, hinted & (key_set)1 << i);
            hinted &= ~((key_set)1 << i);
            hit = key_equal(&keys[i], &searches[i].key);
        }
        tcp->stats->icp_hits += hit;
        if (!hit && hinted >> i & 1 && icp->hinted_misses++ % MISSES_PER_CHECK == 0)
            sampled |= (key_set)1 << i;
        reply(icp, queries->packets[i], &queries->messages[i], hit ? ICP_HIT : ICP_MISS);
    }
    check_keys(icp->hasher, queries->key_inputs, keys, sampled);
    tcp->stats->icp_queries += queries->count;
    queries->count = queries->key_bytes = 0;
}

static unsigned spaces_and_controls(chunk_t chunk) {
    return (unsigned)_mm_movemask_epi8((__m128i)(chunk <= ' '));
}

/* The reply, if that is clear without the store; else ICP_QUERY, with the key's input in `out`. */
static enum icp_opcode read_url(const struct settings *settings, struct text text,
                                struct builder *out, struct url_source *source) {
    struct url url;
    enum url_result result =
        scan(text, 0, spaces_and_controls) < text.len ? URL_MALFORMED : url_parse(text, &url);
    if (result != URL_OK)
        return result == URL_OTHER_SCHEME ? ICP_MISS : ICP_ERR;
    const struct ruling *ruling = ruling_for(&settings->rules, &url);
    *source = source_of(&url, ruling);
    put_key_input(out, &url, ruling, NULL);
    return ruling->action == ACTION_CACHE && !out->overflowed ? ICP_QUERY : ICP_MISS;
}

/* Of the message at `queries->count`. */
static void take_query(struct icp *icp, struct queries *queries, const struct packet *packet) {
    const struct settings *settings = icp->peers->settings;
    struct tcp *tcp = icp->peers->tcp;
    const struct icp_message *query = &queries->messages[queries->count];
    if (!prefix_list_contains(&settings->access.clients, &packet->from) &&
        !is_peers_address(settings, &packet->from)) {
        tcp->stats->icp_denied++;
        if (rate_allows(&icp->denials, tcp->loop->now))
            reply(icp, packet, query, ICP_DENIED);
        return;
    }
    struct builder input = {.data = icp->key_room + queries->key_bytes, .capacity = 1 + URL_MAX};
    struct key key;
    enum icp_opcode known =
        !key_in_url(query->url, &key)
            ? read_url(settings, query->url, &input, &queries->sources[queries->count])
        : holds_key(icp->peers->store, &key, tcp->loop->wall) ? ICP_HIT
                                                              : ICP_MISS;
    if (known != ICP_QUERY) {
        tcp->stats->icp_hits += known == ICP_HIT;
        ++*(known == ICP_ERR ? &tcp->stats->icp_malformed : &tcp->stats->icp_queries);
        reply(icp, packet, query, known);
        return;
    }
    queries->key_bytes += input.len;
    queries->key_inputs[queries->count] = built(&input);
    queries->packets[queries->count++] = packet;
    if (queries->key_bytes + 1 + URL_MAX > sizeof icp->key_room)
        answer_all(icp, queries);
}

void icp_receive(struct icp *icp, const struct packet datagrams[], size_t count) {
    struct tcp *tcp = icp->peers->tcp;
    struct queries queries;
    queries.count = queries.key_bytes = 0;
    for (const struct packet *packet = datagrams; packet < datagrams + count; packet++) {
        struct icp_message *message = &queries.messages[queries.count];
        uint16_t port = be16(udp_header_of(packet)->to);
        bool serving = port == icp->peers->settings->icp.port && port != 0;
        if (!serving && port != ICP_ASKING_PORT + tcp->net->worker)
            tcp->stats->rx_other_protocol++;
        else if (!icp_parse(udp_payload(packet), message) ||
                 serving != (message->opcode == ICP_QUERY))
            tcp->stats->icp_malformed++;
        else if (serving)
            take_query(icp, &queries, packet);
        else
            icp_take_reply(icp, packet, message);
    }
    answer_all(icp, &queries);
}
