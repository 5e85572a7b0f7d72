#include "dataplane/port/watchdog.h"

/* The two counts are not read at one instant, so one look proves nothing. */
#define LOOKS_MIN 3

/* A full ring is the only sign where the driver counts in software. Elsewhere the NIC's own count
 * shows a stall long before light traffic has filled the ring. */
bool watchdog_sees_stall(struct watchdog *watchdog, struct tx_progress progress, bool link_is_up,
                         tick_t now) {
    struct tx_progress last = watchdog->last;
    watchdog->last = progress;
    if (!link_is_up || watchdog->up_since == 0)
        watchdog->up_since = link_is_up ? now : 0;
    if (!link_is_up || progress.sent != last.sent || progress.sent == 0) {
        watchdog->unsent_looks = 0;
    } else if (progress.taken != last.taken && watchdog->unsent_looks++ == 0) {
        watchdog->unsent_since = now;
    }
    bool is_silent =
        watchdog->unsent_looks >= LOOKS_MIN && now - watchdog->unsent_since >= STALL_LIMIT;
    bool refuses =
        progress.refused_since != 0 &&
        progress.refused_at >= max_of(progress.refused_since, watchdog->up_since) + STALL_LIMIT;
    return link_is_up && (is_silent || refuses);
}
