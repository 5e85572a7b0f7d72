/* Whether a client would get its slice sooner from the origin than from the holders. */
#pragma once

#include "cache/overlay/shared.h"

struct download;
struct overlay;

/* `since` is when the client began to wait for the download. */
bool origin_would_win(struct overlay *overlay, const struct download *download, uint64_t slice,
                      struct origin_speed origin, tick_t since);
