#include "dataplane/proxy/fetch/slices.h"

#include "cache/rules/validation.h"
#include "cache/rules/variant.h"
#include "dataplane/proxy/fetch/failover.h"
#include "dataplane/proxy/fetch/filling.h"
#include "dataplane/proxy/fetch/heads.h"
#include "dataplane/proxy/fetch/revalidation.h"
#include "dataplane/proxy/fetch/storing.h"

bool has_wanted_slices(const struct fetch *fetch, struct range *range) {
    const struct http_response *response = response_of(fetch);
    const struct object *object = fetch->spec.stored.object;
    struct fields stored;
    uint64_t length;
    fields_of_head(&stored, object_head(object));
    return (response->status == 200 || response->status == 206) &&
           response_extent(response, range, &length) && length == object->available &&
           same_representation(&stored, response->fields) &&
           range->start <= fetch->spec.range.start;
}

static enum step take_other_object(struct fetch *fetch) {
    const struct object *object = fetch->spec.stored.object;
    fetch->proxy->stats->fill_changed += remove_if_superseded(fetch);
    if (fetch->spec.is_midway)
        return fetch_fail(fetch, 502, OBJECT_CHANGED);
    fetch->claim = request_claim(fetch->request, object_variant(object));
    return ask_again_plainly(fetch);
}

static bool begin_slices(struct fetch *fetch, struct range range) {
    const struct object *object = fetch->spec.stored.object;
    char room[VARIANT_MAX];
    struct object_spec spec;
    range.start = fetch->spec.range.start;
    if (!may_store_slices(&fetch->spec) || !holds_a_slice(range, object->available) ||
        describe(fetch, response_of(fetch)->fields, 200, &BUILDER_ON(room), &spec) !=
            VERDICT_STORED ||
        !sparse_fill_begin(fetch->proxy->store, &fetch->filling.fill, object, range.start,
                           fetch_placing(fetch, range.start).is_elsewhere))
        return false;
    begin_filling(fetch, min_of(range.end, fetch->spec.range.end));
    return true;
}

enum step take_slices(struct fetch *fetch) {
    struct range range;
    enum step step;
    if (!has_wanted_slices(fetch, &range)) {
        /* Servers that have the same file may give it different tags. */
        if (response_of(fetch)->status < 300 && failover_ask_another(fetch, &step))
            return step;
        claim_release(&fetch->claim);
        return take_other_object(fetch);
    }
    route_report(&fetch->route, HOP_GAVE_HIT);
    fetch->position = range.start;
    bool is_filling = begin_slices(fetch, range);
    claim_release(&fetch->claim); /* only now, so that those who waited find the slice */
    return fetch_conclude(fetch, FETCH_SLICES, is_filling ? FETCH_FILL : FETCH_PASS);
}
