/* Records, invalidations and manifests with any contents, signed by a member that is trusted. */
#include "tests/fuzz/harness.h"
#include "tests/sim/harness/swarm.h"

#include <stdlib.h>

static struct swarm *swarm;

static void finish(void) {
    swarm_finish(swarm);
}

static void read_as_entries(struct overlay *overlay, struct text entries) {
    char room[8192];
    struct builder deflated = BUILDER_ON(room);
    put_deflated(&deflated, text_first(entries, sizeof room / 2));
    struct manifest *manifest = manifest_parse(built(&deflated), 0, TEXT("http://a/"));
    for (size_t i = 0; manifest != NULL && i < manifest->count; i++)
        manifest_entry_is_usable(overlay, manifest, &manifest->entries[i]);
    if (manifest != NULL)
        manifest_release(manifest);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    struct text input = {(const char *)data, size};
    if (swarm == NULL) {
        swarm = swarm_start(2, "");
        for (unsigned i = 0; i < swarm->count; i++)
            fuzz_keep(swarm->each[i].sim);
        atexit(finish);
    }
    struct overlay *hearer = swarm->each[0].overlay, *signer = swarm->each[1].overlay;
    enum overlay_says says = (enum overlay_says)(draw(&input, 1) % 7);
    if (says == SAYS_MANIFEST) {
        read_as_entries(hearer, input);
        return 0;
    }
    char room[DHT_VALUE_MAX];
    struct builder out = BUILDER_ON(room);
    struct group_lookup *lookup = group_lookup_open(hearer, 0, TEXT("http://a/"), NULL);
    struct dht_event event = {says >= SAYS_INVALID ? DHT_HEARD : DHT_FOUND,
                              .name = says >= SAYS_INVALID ? hearer->topic : lookup->name};
    put_overlay_header(&out, says, &event.name);
    put(&out, text_first(input, 2048));
    put_endorsement(&out, &signer->notary, TO_OVERLAY, signer->wall);
    event.value = says == 0 ? input : built(&out);
    (says >= SAYS_INVALID ? invalidations_hear : group_lookups_hear)(hearer, &event);
    swarm_advance(swarm, 1);
    return 0;
}
