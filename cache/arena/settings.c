#include "cache/arena/settings.h"

void settings_publish(struct published_settings *published, const struct settings *settings) {
    uint64_t next = published->generation + 1;
    full_fence();
    published->slots[next % 2] = *settings;
    store_release(&published->generation, next);
}

bool settings_refresh(const struct published_settings *published, struct settings *copy,
                      uint64_t *generation) {
    uint64_t before = *generation, current;
    while ((current = load_acquire(&published->generation)) != *generation) {
        *copy = published->slots[current % 2];
        *generation = current;
        full_fence(); /* look again: the slot may have been rewritten under the copy */
    }
    return *generation != before;
}
