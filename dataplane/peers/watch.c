/* A task for each peer that looks at it: often while it is dead or if it is in our pool, and
 * otherwise now and then to measure the round trip. A look only opens a connection, unless it
 * audits the peer's digest with a HEAD. */
#include "dataplane/peers/peers.h"

#define LOOK_AT_MEMBER_EVERY (250 * MILLISECOND)
#define LOOK_AT_DEAD_EVERY (500 * MILLISECOND)
#define LOOK_AT_LIVE_EVERY (60 * SECOND)

static void end_look(struct cache_peer *peer) {
    if (transport_exists(peer->transport))
        transport_close(peer->transport);
    peer->transport = (struct transport){0};
    peer->question_len = 0;
    head_reset(&peer->answer, peer->all->head_buffers, HEAD_RESPONSE);
}

static void begin_look(struct cache_peer *peer) {
    struct peers *peers = peer->all;
    peer->give_up_at =
        peers->tcp->loop->now + (peer->settings.is_member ? peers->settings->timeouts.member
                                                          : peers->settings->timeouts.peer);
    peer->transport =
        transports_connect(peers->transports, &peer->settings.address, (struct payer){0},
                           &peer->watch.task, &(enum transport_error){TRANSPORT_OK});
    if (transport_exists(peer->transport) && peer->question_len > 0 &&
        !transport_write(peer->transport, (struct text){peer->question, peer->question_len}))
        peer->question_len = 0;
}

/* False while the answer is still to come. */
static bool read_audit(struct cache_peer *peer) {
    enum parse result = head_receive(&peer->answer, peer->all->head_buffers, peer->transport);
    if (result == PARSE_DONE) {
        peer->tally->true_misses += peer->answer.head.status == 504;
        peer->tally->false_misses += peer->answer.head.status == 200;
    }
    return result != PARSE_MORE || transport_drained(peer->transport);
}

/* Returns whether it is over. */
static bool continue_look(struct cache_peer *peer, tick_t now) {
    struct transport transport = peer->transport;
    bool opened = transport_exists(transport) && transport_rtt(transport)->least != 0;
    bool pending = opened
                       ? peer->question_len > 0 && !read_audit(peer)
                       : transport_exists(transport) && transport_error(transport) == TRANSPORT_OK;
    if (pending && now < peer->give_up_at)
        return false;
    if (opened)
        peer_note_round_trip(peer, transport_rtt(transport)->least);
    peer->is_silent = !opened;
    peer_set_dead(peer, !opened || now < peer->shunned_until);
    return true;
}

/* Fetches may still be waiting for a member that is shunned, and must learn if it goes silent. */
static tick_t next_look_at(const struct cache_peer *peer, tick_t now) {
    if (peer->settings.is_member)
        return now + LOOK_AT_MEMBER_EVERY;
    return max_of(now + (peer->tally->dead ? LOOK_AT_DEAD_EVERY : LOOK_AT_LIVE_EVERY),
                  peer->shunned_until);
}

static void run(struct task *task) {
    struct cache_peer *peer = CONTAINER_OF(task, struct cache_peer, watch.task);
    struct loop *loop = peer->all->tcp->loop;
    bool due = !transport_exists(peer->transport) && loop->now >= peer->look_at;
    if (due)
        begin_look(peer);
    if ((due || transport_exists(peer->transport)) && continue_look(peer, loop->now)) {
        end_look(peer);
        peer->look_at = next_look_at(peer, loop->now);
    }
    timer_set(loop, &peer->watch.timer,
              transport_exists(peer->transport) ? peer->give_up_at : peer->look_at);
}

tick_t watch_patience(const struct cache_peer *member, tick_t waited) {
    return member->is_silent ? 0 : waited + LOOK_AT_MEMBER_EVERY / 2;
}

void watch_look_soon(struct cache_peer *peer) {
    peer->look_at = peer->settings.is_member ? 0 : peer->shunned_until;
    task_wake(peer->all->tcp->loop, &peer->watch.task);
}

void watch_start(struct cache_peer *peer) {
    timed_task_init(&peer->watch, peer->all->tcp->loop, run);
    kept_head_start(&peer->answer, HEAD_RESPONSE);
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
    put_host(out, url);
    put(out, TEXT("\r\nCache-Control: only-if-cached\r\nConnection: close\r\n\r\n"));
}

void peers_audit(struct peers *peers, peer_set claims, const struct url *url) {
    uint64_t every = peers->settings->digest.sample;
    if (every == 0 || ++peers->misses_since_audit < every || url->path.len > AUDIT_URL_MAX)
        return;
    peers->misses_since_audit = 0;
    PEER_EACH(peer, peers, peers->filters.present & peers->by_digest & peers->alive & ~claims) {
        if (transport_exists(peer->transport) || peer->question_len > 0)
            continue;
        struct builder question = BUILDER_ON(peer->question);
        put_question(&question, url);
        peer->question_len = question.len;
        watch_look_soon(peer);
    }
}
