#include "control/overlay/manifest_fetch.h"

#include "control/overlay/anycast.h"
#include "control/overlay/holder_requests.h"
#include "control/overlay/manifest.h"
#include "control/overlay/messages.h"
#include "control/overlay/overlay_state.h"
#include "control/overlay/preload.h"

#define MANIFESTS_BYTES_MAX (128 * MIB)
#define USUAL_MANIFEST_BYTES (4 * KIB)
#define AGE_IS_KNOWN_TO_MS 1500

/* The members that we have asked already, or whose contents match a manifest that we have. */
static slot_set of_no_use(const struct group_lookup *lookup) {
    slot_set slots = lookup->asked;
    for (unsigned slot = 0; slot < lookup->member_count; slot++)
        for (unsigned i = 0; i < lookup->manifest_count; i++)
            slots |= (slot_set)(lookup->members[slot].contents == lookup->manifests[i]->contents)
                     << slot;
    return slots;
}

static struct pick pick_author(struct overlay *overlay, const struct group_lookup *lookup) {
    return pick_holder(overlay, lookup, of_no_use(lookup), lookup->rtt_limit, USUAL_MANIFEST_BYTES);
}

bool manifest_fetch_want(struct overlay *overlay, struct group_lookup *lookup, tick_t until) {
    bool knows_all = lookup->manifest_count > 0 && list_empty(&lookup->requests) &&
                     __builtin_popcountll(of_no_use(lookup)) == (int)lookup->member_count;
    if (knows_all || lookup->manifest_count == MANIFESTS_PER_LOOKUP ||
        overlay->lookups.manifest_bytes > MANIFESTS_BYTES_MAX ||
        (list_empty(&lookup->requests) && !pick_author(overlay, lookup).may_have_holder))
        return false;
    lookup->wanted_until = max_of(lookup->wanted_until, until);
    list_move_to_end(&overlay->lookups.at_work, &lookup->at_work);
    return true;
}

bool manifest_fetch_is_receiving(const struct group_lookup *lookup) {
    LIST_EACH(request, &lookup->requests, struct holder_request, link)
        if (request->received > 0)
            return true;
    return false;
}

static void ask_for_manifest(struct overlay *overlay, struct group_lookup *lookup) {
    const struct holder_request *last =
        LIST_TAIL_ITEM(&lookup->requests, struct holder_request, link);
    if (last != NULL && overlay->now - last->progress_at < hedge_delay(last) / 2)
        return;
    struct pick pick = pick_author(overlay, lookup);
    char target_room[128], field_room[64];
    struct builder target = BUILDER_ON(target_room), fields = BUILDER_ON(field_room);
    put_format(&target, MANIFEST_PATH "%s", name_in_hex(&lookup->name).string);
    put_namespace_field(&fields, lookup->namespace_id);
    if (pick.holder != NULL &&
        holder_request_begin(
            overlay, &lookup->requests, pick.holder,
            (struct holder_question){
                built(&target), built(&fields), USUAL_MANIFEST_BYTES,
                needs_tls_to_holder(overlay, lookup->namespace_id, lookup->url)}) != NULL)
        lookup->asked |= (slot_set)1 << pick.slot;
    if (!pick.may_have_holder)
        lookup->wanted_until = 0;
}

/* The manifest's stamp and its Age are both by its author's clock. */
static wall_t clock_lag_of(const struct overlay *overlay, const struct holder_request *request,
                           wall_t stamped) {
    wall_t asked = overlay->wall - (wall_t)((overlay->now - request->began_at) / MILLISECOND);
    wall_t lag = asked - (stamped + (wall_t)request->transfer->age * 1000 + 500);
    if (lag > -AGE_IS_KNOWN_TO_MS && lag < AGE_IS_KNOWN_TO_MS)
        return 0;
    return lag < -CLOCKS_DIFFER_MAX_MS  ? -CLOCKS_DIFFER_MAX_MS
           : lag > CLOCKS_DIFFER_MAX_MS ? CLOCKS_DIFFER_MAX_MS
                                        : lag - 500;
}

static bool take_manifest(struct overlay *overlay, struct group_lookup *lookup,
                          const struct holder_request *request) {
    struct signed_message message;
    if (request->status != 200 || !open_signed(overlay, &lookup->name, request->body, &message))
        return false;
    struct manifest *manifest =
        message.says == SAYS_MANIFEST
            ? manifest_parse(message.body, lookup->namespace_id, lookup->url)
            : NULL;
    if (manifest == NULL)
        return DROP(overlay_stats(overlay), overlay_malformed);
    manifest->author = key_id(&message.sender->key);
    manifest->stamped = (wall_t)(message.stamp / 1000);
    manifest->clock_lag = clock_lag_of(overlay, request, manifest->stamped);
    lookup->read_at = lookup->manifest_count == 0 ? overlay->now : lookup->read_at;
    lookup->manifests[lookup->manifest_count++] = manifest;
    overlay->lookups.manifest_bytes += manifest->size;
    return true;
}

static void work_on(struct overlay *overlay, struct group_lookup *lookup) {
    LIST_EACH(request, &lookup->requests, struct holder_request, link) {
        if (request->over_at == 0)
            continue;
        if (take_manifest(overlay, lookup, request)) {
            lookup->wanted_until = 0;
            holder_requests_end(overlay, &lookup->requests);
            break;
        }
        holder_request_end(overlay, request);
    }
    if (overlay->now < lookup->wanted_until)
        ask_for_manifest(overlay, lookup);
    if (!preload_some(overlay, lookup) && overlay->now >= lookup->wanted_until &&
        list_empty(&lookup->requests))
        list_remove(&lookup->at_work);
}

void manifest_fetch_tick(struct overlay *overlay) {
    LIST_EACH(lookup, &overlay->lookups.at_work, struct group_lookup, at_work)
        work_on(overlay, lookup);
}
