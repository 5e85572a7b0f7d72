/* Telling the control plane of a sample of the requests. Thread: one worker. A sample that
 * finds its ring full is lost. */
#pragma once

#include "dataplane/proxy/client.h"
#include "dataplane/proxy/reports/referrals.h"

void sample_demand(const struct client *client, const struct key *key, struct text stored_url);
void sample_host(struct proxy *proxy, struct text stored_url);

static inline void note_demand(const struct client *client, const struct head *head,
                               const struct key *key, struct text stored_url) {
    if (unlikely(client->proxy->hosts.skips_left-- == 0))
        sample_host(client->proxy, stored_url);
    if (unlikely(client->proxy->demand_samples.per_second != 0))
        sample_demand(client, key, stored_url);
    if (unlikely(client->proxy->referral_samples.per_second != 0) && client->listener != NULL)
        sample_referral(client->proxy, &head->fields, client->listener->realm, stored_url);
}
