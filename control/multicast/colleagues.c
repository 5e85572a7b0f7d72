#include "control/multicast/station.h"

const struct colleague *colleague_with_id(const struct station *station, uint64_t id) {
    COLLEAGUE_EACH(colleague, station)
        if (colleague->id == id)
            return colleague;
    return NULL;
}

const struct colleague *colleague_named(const struct station *station, struct text name) {
    COLLEAGUE_EACH(colleague, station)
        if (text_equal(text_of(colleague->certificate.name), name))
            return colleague;
    return NULL;
}

bool colleague_is_tuned_to(const struct colleague *colleague, uint64_t channel) {
    for (size_t i = 0; i < colleague->tuned_count; i++)
        if (colleague->tuned[i] == channel)
            return true;
    return false;
}

bool colleagues_hear_beacon(struct station *station, const struct certificate *sender,
                            struct text body, unsigned hops) {
    struct colleague heard = {
        .id = key_id(&sender->key), .certificate = *sender, .heard_at = station->now, .hops = hops};
    uint64_t stamp;
    memcpy(&stamp, text_end(body) + offsetof(struct endorsement, stamp), sizeof stamp);
    heard.clock_lag = station->wall - (wall_t)(stamp / 1000);
    if (!take_bytes(&body, &heard.beacon, sizeof heard.beacon) ||
        body.len % sizeof(uint64_t) != 0 || body.len > sizeof heard.tuned)
        return false;
    heard.tuned_count = body.len / sizeof(uint64_t);
    take_bytes(&body, heard.tuned, body.len);
    struct colleague *colleague = (struct colleague *)colleague_with_id(station, heard.id);
    if (colleague == NULL && station->colleague_count == NODES_MAX)
        return false;
    if (colleague == NULL)
        station_beacon_soon(station);
    *(colleague != NULL ? colleague : &station->colleagues[station->colleague_count++]) = heard;
    return true;
}

void colleagues_forget_silent(struct station *station) {
    for (size_t i = station->colleague_count; i-- > 0;) {
        const struct colleague *colleague = &station->colleagues[i];
        if (station->now - colleague->heard_at > SILENCE_MAX ||
            is_revoked(&station->credentials, &colleague->certificate.key))
            station->colleagues[i] = station->colleagues[--station->colleague_count];
    }
}
