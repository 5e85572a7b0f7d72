/* A progress bar on standard error. */
#pragma once

#include "cache/base/base.h"

struct progress {
    bool wanted, shown;
    uint64_t total_bytes; /* 0 if that is not known */
    tick_t shown_at;
};

/* Redraws it, a few times a second. */
void progress_show(struct progress *progress, uint64_t bytes, uint64_t requests);

/* Before anything else is printed. */
void progress_hide(struct progress *progress);
