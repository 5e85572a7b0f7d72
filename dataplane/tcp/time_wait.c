#include "dataplane/tcp/time_wait.h"

#include "dataplane/tcp/internal.h"

#define TIME_WAIT_LIMIT (60 * SECOND)

/* The ring is as long as the table of buckets. */
static struct time_wait *entry_numbered(const struct tcp *tcp, uint64_t number) {
    const struct time_waits *all = &tcp->time_waits;
    return number >= all->oldest && number < all->next
               ? &all->ring[number & (tcp->bucket_count - 1)]
               : NULL;
}

static uint16_t filter_bit(uint64_t hash) {
    return (uint16_t)(1U << (hash >> 60));
}

struct time_wait *time_wait_find(struct tcp *tcp, const struct endpoint *remote,
                                 const struct endpoint *local) {
    uint64_t hash = table_hash(tcp, remote, local);
    struct time_wait_chain chain = bucket_of(tcp, hash)->time_waits;
    struct time_wait *entry =
        chain.filter & filter_bit(hash) ? entry_numbered(tcp, chain.newest) : NULL;
    while (entry != NULL &&
           !(endpoint_equal(&entry->remote, remote) && endpoint_equal(&entry->local, local)))
        entry = entry_numbered(tcp, entry->older);
    return entry;
}

void time_wait_prefetch(const struct tcp *tcp, uint64_t hash) {
    struct time_wait_chain chain = bucket_of(tcp, hash)->time_waits;
    const struct time_wait *entry = entry_numbered(tcp, chain.newest);
    if (entry != NULL && chain.filter & filter_bit(hash))
        prefetch_object(entry, sizeof *entry);
}

/* It leaves its chain, or else one pair of ports that is used again and again would make that long.
 */
void time_wait_remove(struct tcp *tcp, struct time_wait *entry) {
    struct time_wait_chain *chain = &table_bucket(tcp, &entry->remote, &entry->local)->time_waits;
    struct time_wait *newer = entry_numbered(tcp, chain->newest);
    if (newer == entry) {
        chain->newest = entry->older;
    } else {
        while (entry_numbered(tcp, newer->older) != entry)
            newer = entry_numbered(tcp, newer->older);
        newer->older = entry->older;
    }
    entry->is_removed = true;
    tcp->time_waits.count--;
}

static struct time_wait *oldest(const struct tcp *tcp) {
    return entry_numbered(tcp, tcp->time_waits.oldest);
}

static void drop_oldest(struct tcp *tcp) {
    tcp->time_waits.count -= !oldest(tcp)->is_removed;
    tcp->time_waits.oldest++;
}

static void expire(struct timer *timer) {
    struct tcp *tcp = CONTAINER_OF(timer, struct tcp, time_waits.timer);
    struct time_wait *entry;
    while ((entry = oldest(tcp)) != NULL && entry->since + TIME_WAIT_LIMIT <= tcp->loop->now)
        drop_oldest(tcp);
    if (entry != NULL)
        timer_set(tcp->loop, timer, entry->since + TIME_WAIT_LIMIT);
}

void time_waits_init(struct tcp *tcp) {
    tcp->time_waits =
        (struct time_waits){.ring = memory_reserve(tcp->bucket_count * sizeof(struct time_wait)),
                            .oldest = 1,
                            .next = 1,
                            .timer.fire = expire};
}

void time_waits_destroy(struct tcp *tcp) {
    memory_release(tcp->time_waits.ring, tcp->bucket_count * sizeof(struct time_wait));
}

void time_wait_enter(struct tcp_conn *conn) {
    struct tcp *tcp = conn->tcp;
    struct time_waits *all = &tcp->time_waits;
    if (all->next - all->oldest == tcp->conns.limit) {
        tcp->stats->tcp_recycled += !oldest(tcp)->is_removed;
        drop_oldest(tcp);
    }
    uint64_t hash = table_hash(tcp, &conn->remote, &conn->local), number = all->next++;
    struct time_wait_chain *chain = &bucket_of(tcp, hash)->time_waits;
    *entry_numbered(tcp, number) = (struct time_wait){
        .older = chain->newest,
        .remote = conn->remote,
        .local = conn->local,
        .since = now_of(conn),
        .snd_nxt = conn->snd_nxt,
        .rcv_nxt = conn->rcv_nxt,
        .ts_recent = conn->ts_recent,
        .ts_offset = conn->ts_offset,
        .timestamps = conn->timestamps,
    };
    *chain = (struct time_wait_chain){number, (chain->newest >= all->oldest ? chain->filter : 0) |
                                                  filter_bit(hash)};
    prefetch_object(&all->ring[(number + PREFETCH_AHEAD) & (tcp->bucket_count - 1)],
                    sizeof *all->ring);
    all->count++;
    if (all->timer.due == 0)
        timer_set(tcp->loop, &all->timer, now_of(conn) + TIME_WAIT_LIMIT);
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
