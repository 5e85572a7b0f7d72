#include "control/overlay/own_manifest.h"

#include "control/overlay/manifest.h"
#include "control/overlay/messages.h"
#include "control/overlay/overlay_state.h"

#define MANIFESTS_STORED_MAX (128 * MIB)

static struct object_spec manifest_spec(const struct store_handle *store,
                                        const struct overlay_group *group, struct builder *url) {
    put_format(url, MANIFEST_URL "%s", name_in_hex(&group->name).string);
    struct key key = key_of_url(built(url));
    return (struct object_spec){.key = key,
                                .url = built(url),
                                .variant = TEXT_INIT(""),
                                .purge_stamp = store_purge_stamp(store, &key),
                                .status = 200,
                                .partition = NEVER_EVICTED};
}

void group_drop_manifest(struct overlay *overlay, struct overlay_group *group) {
    struct store_handle *store = &overlay->reclaimer->store;
    char room[128];
    if (group->manifest_bytes == 0)
        return;
    struct object_spec spec = manifest_spec(store, group, &BUILDER_ON(room));
    const struct object *stored = rival_of(store, &spec);
    if (stored != NULL)
        store_remove(store, stored);
    overlay->groups.manifest_bytes -= group->manifest_bytes;
    group->manifest_bytes = 0;
}

bool group_store_manifest(struct overlay *overlay, struct overlay_group *group,
                          struct text entries) {
    static char room[SLICE_BYTES];
    struct store_handle *store = &overlay->reclaimer->store;
    char url_room[128], head_room[64];
    struct builder body = BUILDER_ON(room), head = BUILDER_ON(head_room);
    struct fill fill;
    put_overlay_header(&body, SAYS_MANIFEST, &group->name);
    put_deflated(&body, entries);
    put_endorsement(&body, &overlay->notary, TO_OVERLAY, overlay->wall);
    put_format(&head, "HTTP/1.1 200 OK\r\nContent-Length: %zu\r\n", body.len);
    struct object_spec spec = manifest_spec(store, group, &BUILDER_ON(url_room));
    spec.head = built(&head);
    spec.length = body.len;
    spec.freshness.born = overlay->wall;
    if (confidential_site_of(overlay->settings, group->namespace_id, group->own.url) != NULL)
        spec.freshness.flags = CONFIDENTIAL;
    uint64_t total = overlay->groups.manifest_bytes - group->manifest_bytes + body.len;
    if (body.overflowed ||
        total > min_of(MANIFESTS_STORED_MAX, overlay->settings->cache.memory / 16) ||
        fill_begin(store, &fill, &spec) != FILL_STARTED)
        return false;
    bool is_whole = fill_append(store, &fill, built(&body)) == body.len;
    fill_end(store, &fill, is_whole ? RECORD_COMPLETE : RECORD_ABANDONED);
    overlay->groups.manifest_bytes = total;
    group->manifest_bytes = (uint32_t)body.len;
    return is_whole;
}
