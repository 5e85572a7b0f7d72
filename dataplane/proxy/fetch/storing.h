/* Whether and how a response to GET is stored: whole, or as the first slices of a sparse object. */
#pragma once

#include "dataplane/proxy/fetch/state.h"

/* Fills in `spec` but for the head and length, and says whether the response may be stored. */
enum verdict describe(struct fetch *fetch, const struct fields *fields, uint16_t status,
                      struct builder *variant, struct object_spec *spec);

/* Concludes with a response that is passed on as it came. */
enum step pass_whole(struct fetch *fetch);

/* Whether an error is about the resource, and not about one request or an outage. */
static inline bool says_gone(uint16_t status) {
    return status == 404 || status == 410;
}

/* `fields` and `status` stand for the response's own. */
struct exchange exchange_of(const struct fetch *fetch, const struct fields *fields,
                            uint16_t status);

/* Whether it is from an owner that has made every purge that could cover it. */
bool is_vouched_for(const struct fetch *fetch, const struct freshness *freshness);

/* Of the slices that it brings from that offset on. They are replicas only if an owner sends them.
 */
struct placing fetch_placing(const struct fetch *fetch, uint64_t offset);
