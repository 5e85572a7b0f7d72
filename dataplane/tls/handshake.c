#include "dataplane/tls/handshake.h"

#include "cache/base/ring.h"

#define LEAST_SHARE 16
#define NO_PLACE UINT32_MAX

struct handshake {
    struct handshakes *all;
    struct tls_conn *tls;
    struct handshake_client *client; /* NULL if it is with an origin */
    struct link in_queue;
    struct charge charge; /* for its place */
    uint32_t place;
    bool is_asking; /* the service has its message */
    tick_t answered_at;
    struct handshake_order order;
};

/* The next message, which must be free. */
static struct handshake_message *write_message(struct handshakes *all, enum message_kind kind,
                                               const struct tls_conn *tls, size_t input_len) {
    struct handshake_message *message = RING_AT(all->ring->messages, all->ring->asked);
    struct cursor input = chain_start(&tls->tcp->incoming);
    message->kind = kind;
    message->is_taken = false;
    message->id = tls->handshake_id;
    message->input_len = (uint32_t)input_len;
    cursor_copy(&input, message->input, input_len);
    return message;
}

static bool has_free_message(const struct handshakes *all) {
    return all->ring->asked - all->ring->collected < HANDSHAKE_MESSAGES;
}

/* It is only worth a message that no handshake is waiting for. */
static void pass_ticket_on(struct tls_conn *tls, size_t record_bytes) {
    struct handshakes *all = CONTAINER_OF(tls->all, struct handshakes, conns);
    if (!has_free_message(all))
        return;
    write_message(all, MESSAGE_TICKET, tls, record_bytes);
    store_release(&all->ring->asked, all->ring->asked + 1);
    handshake_thread_wake(all->rings, all->worker);
}

void handshakes_init(struct handshakes *all, struct tcp *tcp, struct handshake_rings *rings,
                     uint32_t worker) {
    tls_conns_init(&all->conns, tcp);
    all->conns.take_ticket = pass_ticket_on;
    all->rings = rings;
    all->ring = &rings->of_worker[worker];
    all->worker = worker;
    pool_init(&all->pool, sizeof(struct handshake), tcp->conns.limit);
    list_init(&all->urgent);
    list_init(&all->turns);
    ledger_set_limit(tcp->ledger, RESOURCE_handshakes, HANDSHAKES_MAX, LEAST_SHARE);
    for (uint32_t place = HANDSHAKES_MAX; place-- > 0;)
        all->vacant[all->vacant_count++] = place;
    for (size_t i = 0; i < HANDSHAKE_CLIENTS; i++)
        list_init(&all->clients[i].waiting);
}

void handshakes_destroy(struct handshakes *all) {
    pool_destroy(&all->pool);
    tls_conns_destroy(&all->conns);
}

size_t whole_record_bytes(const struct chain *chain, size_t most) {
    struct cursor cursor = chain_start(chain);
    size_t len = 0;
    while (len < most && chain->bytes - len >= TLS_HEADER_BYTES) {
        struct tls_header header;
        cursor_copy(&cursor, &header, sizeof header);
        if (header.version[0] != 3 || tls_body_len(&header) > TLS_RECORD_MAX)
            return min_of(chain->bytes, most);
        if (chain->bytes - len - TLS_HEADER_BYTES < tls_body_len(&header))
            break;
        cursor_copy(&cursor, NULL, tls_body_len(&header));
        len += TLS_HEADER_BYTES + tls_body_len(&header);
    }
    return min_of(len, most);
}

static struct stats *stats_of(const struct handshakes *all) {
    return all->conns.tcp->stats;
}

static struct ledger *ledger_of(const struct handshakes *all) {
    return all->conns.tcp->ledger;
}

/* A client has a turn while it has one waiting that may begin. */
static void review_turn(struct handshakes *all, struct handshake_client *client) {
    if (client->waiting_count == 0 || client->begun_count == HANDSHAKES_PER_CLIENT)
        list_remove(&client->turn);
    else if (!is_linked(&client->turn))
        list_append(&all->turns, &client->turn);
}

void handshake_cancel(struct handshake *handshake) {
    struct handshakes *all = handshake->all;
    bool has_begun = handshake->place != NO_PLACE;
    if (has_begun) {
        all->places[handshake->place] = NULL;
        all->vacant[all->vacant_count++] = handshake->place;
    }
    if (handshake->client != NULL) {
        --*(has_begun ? &handshake->client->begun_count : &handshake->client->waiting_count);
        review_turn(all, handshake->client);
    }
    list_remove(&handshake->in_queue);
    charge_close(ledger_of(all), &handshake->charge);
    handshake->tls->tcp->awaits_us = false;
    handshake->tls->handshake = NULL;
    pool_give(&all->pool, handshake);
}

/* With a session, or else with an error. */
static void finish(struct handshake *handshake, const struct tls_session *session, uint8_t error) {
    struct handshakes *all = handshake->all;
    struct tls_conn *tls = handshake->tls;
    struct stats *stats = stats_of(all);
    handshake_cancel(handshake);
    if (session != NULL) {
        tls_conn_open(tls, session);
        tls->node = session->node;
        ++*(tls->is_between_nodes ? &stats->tls_node_handshakes
            : tls->is_client      ? &stats->tls_origin_handshakes
                                  : &stats->tls_handshakes);
        *(tls->is_client ? &stats->tls_origin_resumed : &stats->tls_resumed) += session->is_resumed;
    } else {
        stats->tls_handshake_failures += tls->tcp->state == TCP_OPEN || !tls->is_client;
        tls_conn_fail(tls, error);
    }
    if (!tls->is_client)
        all->ended(tls);
}

static void shed(struct handshake *handshake) {
    stats_of(handshake->all)->tls_shed++;
    finish(handshake, NULL, TCP_NO_ROOM);
}

static void run(struct task *task) {
    struct tls_conn *tls = CONTAINER_OF(task, struct tls_conn, timed.task);
    struct handshake *handshake = tls->handshake;
    struct tcp_conn *conn = tls->tcp;
    bool is_new = handshake->place == NO_PLACE;
    if (conn->error != TCP_OK)
        finish(handshake, NULL, is_new ? conn->error : TLS_HANDSHAKE_FAILED);
    else if (tls->timed.timer.due == 0)
        finish(handshake, NULL, TCP_TIMED_OUT);
    else if (handshake->charge.is_evicted ||
             (is_new && handshake->client != NULL &&
              handshake->client->waiting_count > WAITING_PER_CLIENT))
        shed(handshake);
    else if (handshake->is_asking || is_linked(&handshake->in_queue) || conn->state != TCP_OPEN)
        return;
    else if (is_new || whole_record_bytes(&conn->incoming, 1) > 0)
        list_append(&handshake->all->urgent, &handshake->in_queue);
    else if (conn->fin_received)
        finish(handshake, NULL, TLS_HANDSHAKE_FAILED);
    else
        tcp_expect_more(conn);
}

static struct handshake *begin(struct handshakes *all, struct tls_conn *tls,
                               const struct handshake_order *order) {
    struct handshake *handshake = tls->handshake = pool_take(&all->pool);
    ASSERT(handshake != NULL); /* there is one for every connection */
    *handshake = (struct handshake){.all = all, .tls = tls, .place = NO_PLACE, .order = *order};
    tls->handshake_id = ++all->ring->last_id;
    tls->timed.task.run = run;
    task_wake(tls->timed.loop, &tls->timed.task);
    return handshake;
}

void handshake_as_server(struct handshakes *all, struct tls_conn *tls,
                         const struct handshake_order *order) {
    struct handshake *handshake = begin(all, tls, order);
    handshake->client = RING_AT(all->clients, tls->tcp->charge.payer.on[CLIENT_SIDE]->key);
    handshake->client->waiting_count++;
    list_append(&handshake->client->waiting, &handshake->in_queue);
    review_turn(all, handshake->client);
    tls->tcp->awaits_us = true;
}

void handshake_as_client(struct handshakes *all, struct tcp_conn *conn,
                         const struct handshake_order *order, tick_t deadline) {
    struct task *owner = conn->owner;
    struct tls_conn *tls = tls_conn_create(&all->conns, conn, run);
    tls->owner = owner;
    tls->is_client = true;
    tls->is_between_nodes = order->is_between_nodes;
    tls->wants_ticket = order->server != 0;
    timer_set(tls->timed.loop, &tls->timed.timer, deadline);
    begin(all, tls, order);
}

static void take_answer(struct handshake *handshake, const struct handshake_message *message) {
    static const uint8_t errors[] = {[HANDSHAKE_FAILED] = TLS_HANDSHAKE_FAILED,
                                     [HANDSHAKE_UNTRUSTED] = TLS_UNTRUSTED,
                                     [HANDSHAKE_EXPIRED] = TLS_EXPIRED,
                                     [HANDSHAKE_WRONG_NAME] = TLS_WRONG_NAME};
    struct tls_conn *tls = handshake->tls;
    handshake->is_asking = tls->tcp->awaits_us = false;
    handshake->answered_at = tls->timed.loop->now;
    tcp_consume(tls->tcp, min_of(message->consumed, tls->tcp->incoming.bytes));
    if (message->output_len > 0 &&
        !tcp_write(tls->tcp, (struct text){message->output, message->output_len}))
        finish(handshake, NULL, TCP_NO_ROOM);
    else if (message->outcome == HANDSHAKE_GOES_ON)
        task_wake(tls->timed.loop, &tls->timed.task);
    else if (message->outcome == HANDSHAKE_DONE && tls->is_between_nodes &&
             is_revoked_id(handshake->all->trust, message->session.node))
        finish(handshake, NULL, TLS_UNTRUSTED);
    else if (message->outcome == HANDSHAKE_DONE)
        finish(handshake, &message->session, 0);
    else
        finish(handshake, NULL, errors[message->outcome]);
}

/* An answer may be for a handshake that has gone, or for an earlier data plane's. */
static void collect(struct handshakes *all) {
    struct handshake_ring *ring = all->ring;
    for (; ring->collected != load_acquire(&ring->answered);
         store_release(&ring->collected, ring->collected + 1)) {
        struct handshake_message *message = RING_AT(ring->messages, ring->collected);
        struct handshake *handshake = all->places[message->place];
        if (handshake != NULL && handshake->tls->handshake_id == message->id)
            take_answer(handshake, message);
        explicit_bzero(&message->session, sizeof message->session);
    }
}

static struct idleness idleness(const struct charge *charge, enum resource_id resource) {
    const struct handshake *handshake = CONTAINER_OF(charge, struct handshake, charge);
    bool awaits_us = handshake->is_asking || is_linked(&handshake->in_queue);
    tick_t lasted = awaits_us ? 0 : handshake->tls->timed.loop->now - handshake->answered_at;
    (void)resource;
    return (struct idleness){.lasted = lasted, .is_stalled = lasted > STALLED_AFTER};
}

static void give_way(struct charge *charge, enum resource_id resource) {
    struct tls_conn *tls = CONTAINER_OF(charge, struct handshake, charge)->tls;
    (void)resource;
    task_wake(tls->timed.loop, &tls->timed.task);
}

static void take_place(struct handshakes *all, struct handshake *handshake) {
    static const struct charge_ops ops = {idleness, give_way};
    struct handshake_client *client = handshake->client;
    handshake->place = all->vacant[--all->vacant_count];
    all->places[handshake->place] = handshake;
    handshake->answered_at = all->conns.tcp->loop->now;
    charge_open(ledger_of(all), &handshake->charge, RESOURCE_handshakes, &ops,
                handshake->tls->tcp->charge.payer, 1);
    if (client == NULL)
        return;
    client->waiting_count--;
    client->begun_count++;
    list_remove(&client->turn);
    review_turn(all, client);
}

static struct handshake *next_to_ask(struct handshakes *all) {
    struct handshake *urgent = LIST_HEAD_ITEM(&all->urgent, struct handshake, in_queue);
    struct handshake_client *client = LIST_HEAD_ITEM(&all->turns, struct handshake_client, turn);
    if (urgent != NULL)
        return urgent;
    if (client != NULL && all->vacant_count == 0)
        evict_stalled(ledger_of(all), RESOURCE_handshakes);
    return client != NULL && all->vacant_count > 0
               ? LIST_HEAD_ITEM(&client->waiting, struct handshake, in_queue)
               : NULL;
}

static void ask(struct handshakes *all, struct handshake *handshake) {
    struct tcp_conn *conn = handshake->tls->tcp;
    bool is_first = handshake->place == NO_PLACE;
    if (is_first && !fairness_admits(ledger_of(all), RESOURCE_handshakes, conn->charge.payer,
                                     (struct supply){all->vacant_count, HANDSHAKES_MAX / 8})) {
        shed(handshake);
        return;
    }
    struct handshake_message *message =
        write_message(all, is_first ? MESSAGE_FIRST : MESSAGE_LATER, handshake->tls,
                      whole_record_bytes(&conn->incoming, HANDSHAKE_INPUT_MAX));
    list_remove(&handshake->in_queue);
    if (is_first) {
        take_place(all, handshake);
        message->order = handshake->order;
    }
    message->place = handshake->place;
    handshake->is_asking = conn->awaits_us = true;
    store_release(&all->ring->asked, all->ring->asked + 1);
}

bool handshakes_exchange_now(struct handshakes *all) {
    struct handshake_ring *ring = all->ring;
    uint32_t asked = ring->asked, collected = ring->collected;
    struct handshake *next;
    collect(all);
    while (has_free_message(all) && (next = next_to_ask(all)) != NULL)
        ask(all, next);
    if (ring->asked != asked)
        handshake_thread_wake(all->rings, all->worker);
    return ring->asked != asked || ring->collected != collected;
}
