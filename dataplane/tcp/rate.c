#include "dataplane/tcp/rate.h"

#define GOODPUT_MEMORY (4 * SECOND)
#define RATE_MAX (64 * GIB)

static void count_delivery(struct rate_counts *counts, uint32_t bytes, uint32_t now) {
    counts->busy_time += now - counts->busy_at;
    counts->busy_at = now;
    counts->busy_bytes += bytes;
    if (counts->busy_time > GOODPUT_MEMORY) {
        counts->busy_time /= 2;
        counts->busy_bytes /= 2;
    }
    counts->delivered += bytes;
    counts->delivered_at = now;
    counts->is_app_limited &= !seq_before(counts->app_limited_until, counts->delivered);
}

struct rate_sample rate_take_sample(struct rate_counts *counts, const struct delivery *delivery,
                                    uint32_t least_rtt, tick_t now) {
    struct rate_sample sample = {.acked = delivery->bytes, .rtt = delivery->rtt};
    if (delivery->bytes > 0)
        count_delivery(counts, delivery->bytes, (uint32_t)now);
    if (!delivery->has_newest)
        return sample;
    const struct send_stamp *stamp = &delivery->newest;
    sample.is_app_limited = stamp->is_app_limited;
    sample.prior_delivered = stamp->delivered;
    sample.prior_in_flight = stamp->in_flight;
    sample.delivered = counts->delivered - stamp->delivered;
    sample.lost = counts->lost - stamp->lost;
    sample.starts_round = !seq_before(stamp->delivered, counts->round_end);
    if (sample.starts_round)
        rate_begin_round(counts);
    counts->first_sent_at = delivery->newest_sent_at;

    /* Acknowledgements that come in a bunch must not make it seem faster than it was sent. */
    uint64_t interval = max_of(delivery->newest_sent_at - stamp->first_sent_at,
                               counts->delivered_at - stamp->delivered_at);
    if (interval >= max_of(least_rtt, 1))
        sample.rate = min_of(sample.delivered * SECOND / interval, RATE_MAX);
    if (sample.rate > (sample.is_app_limited ? counts->latest_rate : 0))
        counts->latest_rate = sample.rate;
    return sample;
}
