#include "control/overlay/holders.h"

#include "control/overlay/overlay_state.h"

#define WAYS 16
#define MEASURE_LASTS (60 * SECOND)
#define NEAREST_LASTS (600 * SECOND)
#define SHUNNED_FOR (3600 * SECOND)
#define FLOW_REMEMBERED (2 * SECOND)
#define REQUESTS_AT_LEAST 2
#define REQUESTS_AT_MOST 16

static struct holder *first_way(struct overlay *overlay, uint64_t id) {
    return &overlay->holders.each[id % (HOLDERS_KNOWN_MAX / WAYS) * WAYS];
}

struct holder *holder_with_id(struct overlay *overlay, uint64_t id) {
    struct holder *ways = first_way(overlay, id);
    for (struct holder *holder = ways; holder < ways + WAYS; holder++)
        if (holder->id == id && id != 0)
            return holder;
    return NULL;
}

static struct holder *slot_for(struct overlay *overlay, uint64_t id) {
    struct holder *ways = first_way(overlay, id), *oldest = NULL;
    for (struct holder *each = ways; each < ways + WAYS; each++)
        if (each->request_count == 0 && each->shunned_until <= overlay->now &&
            (oldest == NULL || each->named_at < oldest->named_at))
            oldest = each;
    if (oldest != NULL)
        *oldest = (struct holder){.id = id};
    return oldest;
}

void holder_remember(struct overlay *overlay, const struct certificate *certificate,
                     const struct endpoint *endpoint) {
    uint64_t id = key_id(&certificate->key);
    struct holder *holder = holder_with_id(overlay, id);
    if (holder == NULL && (holder = slot_for(overlay, id)) == NULL)
        return;
    if (!endpoint_equal(&holder->endpoint, endpoint))
        holder->measured_at = holder->absent_until = 0;
    holder->certificate = *certificate;
    holder->endpoint = *endpoint;
    holder->named_at = overlay->now;
}

bool holder_is_measured(const struct overlay *overlay, const struct holder *holder) {
    return holder->measured_at != 0 && overlay->now - holder->measured_at < MEASURE_LASTS;
}

bool holder_is_usable(const struct overlay *overlay, const struct holder *holder) {
    return overlay->now >= max_of(holder->absent_until, holder->shunned_until) &&
           !is_revoked(&overlay->credentials, &holder->certificate.key);
}

uint64_t holder_rate(const struct overlay *overlay, const struct holder *holder) {
    bool is_enough = holder->flow.bytes >= 64 * KIB || holder->flow.span >= 50 * MILLISECOND;
    return is_enough && overlay->now - holder->flow.at < MEASURE_LASTS
               ? max_of(holder->flow.bytes * SECOND / max_of(holder->flow.span, MILLISECOND), 1)
               : 0;
}

/* Two round trips' worth of requested bytes keep the holder's link full. */
bool holder_has_room(const struct overlay *overlay, const struct holder *holder) {
    uint64_t rate = holder_rate(overlay, holder);
    uint64_t enough = (rate != 0 ? rate : MIB) * 2 * (holder->rtt + MILLISECOND) / SECOND;
    return holder->request_count < REQUESTS_AT_LEAST ||
           (holder->request_count < REQUESTS_AT_MOST && holder->awaited_bytes < enough);
}

void holder_note_flow(const struct overlay *overlay, struct holder *holder, uint64_t bytes) {
    if (overlay->now - holder->flow.at >= MEASURE_LASTS)
        holder->flow.bytes = holder->flow.span = 0;
    if (holder->flow.span > FLOW_REMEMBERED) {
        holder->flow.bytes /= 2;
        holder->flow.span /= 2;
    }
    holder->flow.bytes += bytes;
    holder->flow.span += holder->flow.at != overlay->now ? overlay->now - overlay->ticked_at : 0;
    holder->flow.at = overlay->now;
}

void holder_shun(struct overlay *overlay, struct holder *holder, const char *why, struct text url) {
    if (holder == NULL || holder->shunned_until > overlay->now)
        return;
    holder->shunned_until = overlay->now + SHUNNED_FOR;
    overlay_stats(overlay)->overlay_shunned++;
    log_line("overlay: shunning %s for an hour, as %s: %.*s", holder->certificate.name, why,
             TEXT_ARGS(text_first(url, 200)));
}

uint32_t nearest_rtt(const struct overlay *overlay) {
    uint64_t nearest = UINT64_MAX;
    for (const struct holder *holder = overlay->holders.each;
         holder < overlay->holders.each + HOLDERS_KNOWN_MAX; holder++)
        if (holder->measured_at != 0 && overlay->now - holder->measured_at < NEAREST_LASTS)
            nearest = min_of(nearest, holder->rtt);
    return nearest != UINT64_MAX ? (uint32_t)nearest : 0;
}
