/* Purges of one site's objects, in memory and on the disks. Each takes effect when the control
 * plane has taken it up, and its receipt says when no crash can undo it. The receipt counts only
 * what was removed at once. No call blocks; see handle.h for threads. */
#pragma once

#include "cache/disk/purge.h"
#include "cache/store/tombstones.h"

#define TOO_MANY_PURGES "too many purges are waiting to be written"

/* Whether this thread's ring has room for so many more. */
bool can_purge_site(const struct store_handle *store, size_t count);

/* Needs can_purge_site(). */
void purge_by_tombstone(struct store_handle *store, struct tombstone tombstone, bool is_soft,
                        struct receipt *receipt);

/* Of a URL, or of a prefix if it ends in '*'. Without a host it is for all of the site's. False,
 * and nothing is purged, if there is no room. */
bool purge_site_url(struct store_handle *store, const struct settings *settings,
                    const struct site *site, const struct url *url, bool is_soft,
                    struct receipt *receipt);
