/* From a document's groups to the structs that a table of keys describes. */
#pragma once

#include "control/config/document.h"
#include "control/config/keys.h"

/* Zeroed but for the first two. */
struct reading {
    struct document *document;
    struct settings_buffer *buffer;
    /* The files of networks that were read last, as many sites may name the same. */
    struct shared_list {
        char path[256];
        const struct relative_array *networks;
    } shared[16];
    unsigned shared_count;
};

/* `base` starts zeroed. */
bool read_group(struct reading *reading, const struct config_key *table, config_setting_t *group,
                void *base);
