/* Answering a client's Range from a whole response (RFC 9110, 14). */
#pragma once

#include "dataplane/proxy/transaction/state.h"

/* Works out `transaction->parts` for a response with this head, as it is stored. Returns whether
 * the client gets any of its body. */
bool plan_body(struct transaction *transaction, struct text head);

static inline uint64_t parts_start(const struct parts *parts) {
    return parts->ranged ? parts->ranges.each[0].start : 0;
}

/* Replaces the head in `out` by a 206 or a 416, for a plan that is ranged. */
void put_ranged_head(struct builder *out, struct transaction *transaction);

enum next_part { PART_BEGUN, PART_NONE_LEFT, PART_NEEDS_BUFFERS };

/* When the reader is at `stop_at`: moves it on, and sends what goes between two parts. */
enum next_part next_part(struct transaction *transaction);
