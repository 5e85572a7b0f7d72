/* Telling the peers that have an htcp_port of one URL's purge, through the kernel's network. */
#pragma once

#include "cache/arena/settings.h"

struct clearing {
    int socket; /* -1 if there is none to be had */
    uint32_t first_id, count, tries;
    tick_t try_at;
    struct cleared_peer {
        struct endpoint address; /* of its HTCP */
        bool has_confirmed;
    } peers[PEERS_MAX];
    struct text url;
    char room[];
};

bool has_htcp_peers(const struct settings *settings);

/* Copies the URL. If that is empty, the peers are only listed. */
struct clearing *clearing_start(const struct settings *settings, struct text url);

/* Returns whether all have confirmed, or have been tried often enough. */
bool clearing_is_over(struct clearing *clearing, tick_t now);

/* It may be NULL. */
void clearing_free(struct clearing *clearing);
