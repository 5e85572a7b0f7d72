/* Telling the control plane of a sample of the requests: the busiest hosts, the demand for each
 * object, and the resources of each page. A sample that finds its ring full is lost. */
#pragma once

#include "dataplane/proxy/transaction/transactions.h"

struct sample {
    const struct address *client;
    const struct fields *fields;
    uint64_t namespace_id;
    const struct key *key;
    struct text stored_url;
    bool is_confidential; /* then no other cache may learn of it */
};

void sampling_reconfigure(struct sampling *sampling, const struct settings *settings,
                          uint32_t worker_count);

/* Call once for each request, and then take_samples() if it returns true. */
static inline bool is_sample_due(struct sampling *sampling) {
    return --sampling->host_skips_left < 0 || sampling->demands.per_second != 0 ||
           sampling->referrals.per_second != 0;
}

void take_samples(struct transactions *all, const struct sample *sample);
