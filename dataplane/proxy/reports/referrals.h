/* Which resources a page has, as clients' Referer fields show. Thread: one worker. */
#pragma once

#include "dataplane/proxy/proxy.h"

/* A browser's request for a page itself, whose Referer is only where the link was. */
bool is_navigation(const struct fields *fields);

/* The stored URL of the page that the request is for a part of. Empty if there is none. */
void find_page(const struct proxy *proxy, const struct fields *fields, struct short_url *page);

void sample_referral(struct proxy *proxy, const struct fields *fields, uint64_t realm,
                     struct text stored_url);
