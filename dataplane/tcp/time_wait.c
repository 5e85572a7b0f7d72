#include "dataplane/tcp/time_wait.h"

#include "dataplane/tcp/internal.h"

#define TIME_WAIT_LIMIT (60 * SECOND)

static struct time_wait **place_of(struct tcp *tcp, const struct endpoint *remote,
                                   const struct endpoint *local) {
    struct time_wait **place = &table_bucket(tcp, remote, local)->time_wait;
    while (*place != NULL &&
           !(endpoint_equal(&(*place)->remote, remote) && endpoint_equal(&(*place)->local, local)))
        place = &(*place)->next_in_bucket;
    return place;
}

struct time_wait *time_wait_find(struct tcp *tcp, const struct endpoint *remote,
                                 const struct endpoint *local) {
    return tcp->time_waits.pool.used > 0 ? *place_of(tcp, remote, local) : NULL;
}

static struct time_wait *oldest(struct tcp *tcp) {
    return LIST_HEAD_ITEM(&tcp->time_waits.by_age, struct time_wait, by_age);
}

void time_wait_remove(struct tcp *tcp, struct time_wait *entry) {
    *place_of(tcp, &entry->remote, &entry->local) = entry->next_in_bucket;
    list_remove(&entry->by_age);
    pool_give(&tcp->time_waits.pool, entry);
    if (oldest(tcp) == NULL)
        timer_cancel(&tcp->time_waits.timer);
}

static void expire(struct timer *timer) {
    struct tcp *tcp = CONTAINER_OF(timer, struct tcp, time_waits.timer);
    struct time_wait *entry;
    while ((entry = oldest(tcp)) != NULL && entry->since + TIME_WAIT_LIMIT <= tcp->loop->now)
        time_wait_remove(tcp, entry);
    if (entry != NULL)
        timer_set(tcp->loop, timer, entry->since + TIME_WAIT_LIMIT);
}

void time_waits_init(struct tcp *tcp) {
    struct time_waits *table = &tcp->time_waits;
    pool_init(&table->pool, sizeof(struct time_wait), tcp->conns.limit);

    list_init(&table->by_age);
    table->timer.fire = expire;
}

void time_waits_destroy(struct tcp *tcp) {
    pool_destroy(&tcp->time_waits.pool);
}

void time_wait_enter(struct tcp_conn *conn) {
    struct tcp *tcp = conn->tcp;
    struct time_waits *table = &tcp->time_waits;
    if (pool_available(&table->pool) == 0) {
        tcp->stats->tcp_recycled++;
        time_wait_remove(tcp, oldest(tcp));
    }
    struct time_wait *entry = pool_take(&table->pool);
    ASSERT(entry != NULL);
    *entry = (struct time_wait){
        .remote = conn->remote,
        .local = conn->local,
        .since = now_of(conn),
        .snd_nxt = conn->snd_nxt,
        .rcv_nxt = conn->rcv_nxt,
        .ts_recent = conn->ts_recent,
        .ts_offset = conn->ts_offset,
        .timestamps = conn->timestamps,
    };
    *place_of(tcp, &entry->remote, &entry->local) = entry;
    list_append(&table->by_age, &entry->by_age);
    if (table->timer.due == 0)
        timer_set(tcp->loop, &table->timer, entry->since + TIME_WAIT_LIMIT);
}

bool time_wait_outdated_by(const struct time_wait *entry, const struct segment *segment) {
    const struct tcp_options *options = &segment->options;
    if (!is_bare_syn(segment))
        return false;
    if (entry->timestamps && options->has_timestamp && options->ts_value != entry->ts_recent)
        return seq_before(entry->ts_recent, options->ts_value);
    return !seq_before(segment->seq, entry->rcv_nxt);
}

void time_wait_answer(struct tcp *tcp, struct time_wait *entry, const struct segment *segment) {
    if (segment->flags & TCP_RST && entry->challenged && segment->seq == entry->rcv_nxt)
        time_wait_remove(tcp, entry);
    if (segment->flags & TCP_RST || segment_length(segment) == 0 || !may_answer_stranger(tcp))
        return;
    entry->challenged |= is_bare_syn(segment);
    struct segment ack = {.seq = entry->snd_nxt, .ack = entry->rcv_nxt, .flags = TCP_ACK};
    ack.options.has_timestamp = entry->timestamps;
    ack.options.ts_value = timestamp_now(tcp, entry->ts_offset);
    ack.options.ts_echo = entry->ts_recent;
    transmit_answer(segment, &ack);
}
