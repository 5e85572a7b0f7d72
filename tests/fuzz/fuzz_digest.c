/* A peer's digest, and then updates to it. Whatever is accepted must be safe to probe and change.
 */
#include "cache/bloom/digest.h"
#include "control/digest/saved.h"
#include "tests/fuzz/harness.h"

#include <stdlib.h>

static void use(struct bloom given, struct text updates) {
    struct bloom filter = {calloc(round_up(given.bits / 8, 4), 1), given.bits};
    struct filters filters = {.base = memcpy(filter.mask, given.mask, given.bits / 8)};
    struct digest_version held = {1, 2};
    struct digest_update update;
    struct key key = key_of_url(updates);
    filter_set claims;
    while (updates.len > 0)
        if (digest_update_parse(text_cut(&updates, '\n'), &update))
            digest_update_apply(&update, filter, &held);
    filters_set(&filters, 0, 0, filter.bits);
    probe_function(simd_widest())(&filters, &key, &claims, 1);
    ASSERT(claims == bloom_has(filter, &key));
    free(filter.mask);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    struct text input = {(const char *)data, size};
    struct text updates = draw_bytes(&input, draw(&input, 1));
    struct digest digest;
    struct error why;
    saved_provenance(input, &(struct provenance){0});
    use(digest_parse(input, &digest, &why) ? digest.bloom : (struct bloom){(uint8_t[8]){0}, 64},
        updates);
    return 0;
}
