#include "control/overlay/race.h"

#include "control/overlay/anycast.h"
#include "control/overlay/overlay_state.h"

/* No client notices less, and our estimates are no finer. */
#define PATIENCE_MIN (100 * MILLISECOND)

#define WARM_WINDOW (64 * KIB) /* of a connection that is in use */

/* A holder's requests share its link. For a large object they are all ours, so that is no loss. */
static tick_t time_left(const struct overlay *overlay, const struct holder_request *request,
                        bool is_large) {
    const struct holder *holder = request->holder;
    uint64_t rate = holder_rate(overlay, holder),
             left = excess(request->expected, request->received);
    if (request->over_at != 0 || rate == 0)
        return 0;
    return (is_large ? left : min_of(left * holder->request_count, holder->awaited_bytes)) *
           SECOND / rate;
}

bool origin_would_win(struct overlay *overlay, const struct download *download, uint64_t slice,
                      struct origin_speed origin, tick_t since) {
    if (origin.ns_per_kib == 0)
        return false;
    uint64_t bytes = length_of_slice(download, slice), slices = excess(download->end, slice);
    tick_t origin_takes = max_of(time_in_round_trips(origin.rtt, bytes, WARM_WINDOW) +
                                     bytes / KIB * origin.ns_per_kib / 1000,
                                 PATIENCE_MIN);
    tick_t soonest = UINT64_MAX, progress_at = since;
    bool is_large = slices > 1;
    LIST_EACH(request, &download->requests, struct holder_request, link) {
        progress_at =
            max_of(progress_at, request->over_at != 0 ? overlay->now : request->progress_at);
        if (request->slice == slice)
            soonest = min_of(soonest, time_left(overlay, request, is_large));
    }
    if (soonest ==
        UINT64_MAX) /* others are waiting for the same holders, and will share their links */
        soonest = (is_large ? 1 : 2) * pick_holder(overlay, download->lookup, download->excluded,
                                                   download->rtt_limit, is_large ? 0 : bytes)
                                           .takes;
    uint64_t at_once = overlay->settings->overlay.chunking
                           ? clamp(download->lookup->member_count, 1, max_of(slices, 1))
                           : 1;
    return soonest / at_once > origin_takes || overlay->now - progress_at > origin_takes;
}
