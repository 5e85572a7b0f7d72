/* A task for each peer that looks at it: often while it is dead, and now and then to measure the
 * round trip. A look only opens a connection, unless it audits the peer's digest with a HEAD. */
#include "dataplane/peers/peers.h"

#define LOOK_AT_DEAD_EVERY (500 * MILLISECOND)
#define LOOK_AT_LIVE_EVERY (60 * SECOND)

static void end_look(struct cache_peer *peer) {
    if (peer->conn != NULL)
        (peer->conn->state == TCP_OPEN ? tcp_close : tcp_abort)(peer->conn);
    peer->conn = NULL;
    peer->question_len = 0;
    head_reset(&peer->answer, peer->all->head_buffers, HEAD_RESPONSE);
}

static void begin_look(struct cache_peer *peer) {
    struct peers *peers = peer->all;
    peer->give_up_at = peers->tcp->loop->now + peers->settings->timeouts.peer;
    peer->conn = tcp_connect(peers->tcp, &peer->settings.address, &peer->watch.task,
                             &(enum tcp_error){TCP_OK});
    if (peer->conn != NULL && peer->question_len > 0 &&
        !tcp_write(peer->conn, (struct text){peer->question, peer->question_len}))
        peer->question_len = 0;
}

/* False while the answer is still to come. */
static bool read_audit(struct cache_peer *peer) {
    enum parse result = head_receive(&peer->answer, peer->all->head_buffers, peer->conn);
    if (result == PARSE_DONE) {
        peer->tally->true_misses += peer->answer.head.status == 504;
        peer->tally->false_misses += peer->answer.head.status == 200;
    }
    return result != PARSE_MORE || tcp_drained(peer->conn);
}

/* Returns whether it is over. */
static bool continue_look(struct cache_peer *peer, tick_t now) {
    const struct tcp_conn *conn = peer->conn;
    bool opened = conn != NULL && conn->rtt.least != 0;
    bool pending = opened ? peer->question_len > 0 && !read_audit(peer)
                          : conn != NULL && conn->error == TCP_OK;
    if (pending && now < peer->give_up_at)
        return false;
    if (opened)
        peer_note_round_trip(peer, conn->rtt.least);
    peer_set_dead(peer, !opened || now < peer->shunned_until);
    return true;
}

static void run(struct task *task) {
    struct cache_peer *peer = CONTAINER_OF(task, struct cache_peer, watch.task);
    struct loop *loop = peer->all->tcp->loop;
    bool due = peer->conn == NULL && loop->now >= peer->look_at;
    if (due)
        begin_look(peer);
    if ((due || peer->conn != NULL) && continue_look(peer, loop->now)) {
        end_look(peer);
        peer->look_at =
            max_of(loop->now + (peer->tally->dead ? LOOK_AT_DEAD_EVERY : LOOK_AT_LIVE_EVERY),
                   peer->shunned_until);
    }
    timer_set(loop, &peer->watch.timer, peer->conn != NULL ? peer->give_up_at : peer->look_at);
}

void watch_look_soon(struct cache_peer *peer) {
    peer->look_at = peer->shunned_until;
    task_wake(peer->all->tcp->loop, &peer->watch.task);
}

void watch_start(struct cache_peer *peer) {
    timed_task_init(&peer->watch, peer->all->tcp->loop, run);
    head_start(&peer->answer.head, HEAD_RESPONSE);
    watch_look_soon(peer);
}

void watch_stop(struct cache_peer *peer) {
    end_look(peer);
    timed_task_cancel(&peer->watch);
}

static void put_question(struct builder *out, const struct url *url) {
    put(out, TEXT("HEAD "));
    put_url(out, url);
    put(out, TEXT(" HTTP/1.1\r\nHost: "));
    put_authority(out, &url->authority);
    put(out, TEXT("\r\nCache-Control: only-if-cached\r\nConnection: close\r\n\r\n"));
}

void peers_audit(struct peers *peers, peer_set claims, const struct url *url) {
    uint64_t every = peers->settings->digest.sample;
    if (every == 0 || ++peers->misses_since_audit < every || url->path.len > AUDIT_URL_MAX)
        return;
    peers->misses_since_audit = 0;
    PEER_EACH(peer, peers, peers->filters.present & peers->by_digest & peers->alive & ~claims) {
        if (peer->conn != NULL || peer->question_len > 0)
            continue;
        struct builder question = BUILDER_ON(peer->question);
        put_question(&question, url);
        peer->question_len = question.len;
        watch_look_soon(peer);
    }
}
