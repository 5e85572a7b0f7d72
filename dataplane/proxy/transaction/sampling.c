#include "dataplane/proxy/transaction/sampling.h"

#include "dataplane/proxy/common/pages.h"

#define DEMAND_SAMPLES_PER_SECOND 16000
#define REFERRAL_SAMPLES_PER_SECOND 8000
#define HOST_SAMPLE_EVERY (2 * MILLISECOND)
#define HOST_SKIPS_MAX 4096

void sampling_reconfigure(struct sampling *sampling, const struct settings *settings,
                          uint32_t worker_count) {
    bool has_multicast = settings->multicast.pump || settings->multicast.filter;
    sampling->demands.per_second = has_multicast ? DEMAND_SAMPLES_PER_SECOND / worker_count : 0;
    sampling->referrals.per_second =
        uses_overlay(settings) ? REFERRAL_SAMPLES_PER_SECOND / worker_count : 0;
}

/* Some hundreds a second, however many requests there are, and with no clock read for the rest. */
static void sample_host(struct sampling *sampling, struct proxy *proxy, struct text stored_url) {
    struct host_samples *samples = &proxy->store->area->hosts;
    struct host_sample *sample = RING_VACANT(&samples->ring, samples->each);
    uint64_t weight = (uint64_t)sampling->host_skips + 1,
             took = proxy->loop->now - sampling->host_sampled_at;
    if (sample != NULL) {
        struct text host = text_first(stored_host(stored_url), sizeof sample->host - 1);
        *sample = (struct host_sample){(uint32_t)weight, ""};
        memcpy(sample->host, host.data, host.len);
        ring_produce(&samples->ring);
    }
    uint64_t skips =
        min_of(weight * HOST_SAMPLE_EVERY / max_of(took, 1), min_of(2 * weight, HOST_SKIPS_MAX));
    sampling->host_skips_left = sampling->host_skips = (int32_t)skips;
    sampling->host_sampled_at = proxy->loop->now;
}

static void sample_demand(struct sampling *sampling, struct proxy *proxy,
                          const struct sample *sample) {
    struct demands *demands = &proxy->store->area->demands;
    sampling->unsampled++;
    if (!rate_allows(&sampling->demands, proxy->loop->now))
        return;
    struct demand *demand = RING_VACANT(&demands->ring, demands->each);
    if (demand != NULL) {
        *demand = (struct demand){*sample->key, *sample->client, sampling->unsampled,
                                  url_prefix_of(sample->stored_url)};
        ring_produce(&demands->ring);
    }
    sampling->unsampled = 0;
}

/* What a page has for one who is logged in is not for others to know. */
static bool is_personal(const struct fields *fields) {
    return fields_have(fields, FIELD_AUTHORIZATION) ||
           field_named(fields->lines, TEXT("Cookie")).data != NULL;
}

static void sample_referral(struct sampling *sampling, struct proxy *proxy,
                            const struct sample *sample) {
    struct overlay_orders *orders = overlay_orders_of(proxy->store);
    struct page_referral *referral = rate_allows(&sampling->referrals, proxy->loop->now)
                                         ? RING_VACANT(&orders->referred, orders->referrals)
                                         : NULL;
    if (referral == NULL || sample->stored_url.len > OVERLAY_URL_MAX)
        return;
    find_page(&proxy->settings->rules, sample->fields, &referral->page);
    if (referral->page.len == 0 || is_personal(sample->fields))
        return;
    referral->namespace_id = sample->namespace_id;
    short_url_set(&referral->resource, sample->stored_url);
    ring_produce(&orders->referred);
}

void take_samples(struct transactions *all, const struct sample *sample) {
    struct sampling *sampling = &all->sampling;
    if (sampling->host_skips_left < 0)
        sample_host(sampling, all->proxy, sample->stored_url);
    if (sampling->demands.per_second != 0)
        sample_demand(sampling, all->proxy, sample);
    if (sampling->referrals.per_second != 0 && !sample->is_confidential)
        sample_referral(sampling, all->proxy, sample);
}
