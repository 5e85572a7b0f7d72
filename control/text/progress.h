/* A progress bar on standard error. */
#pragma once

#include "cache/base/base.h"

struct progress {
    bool wanted, shown;
    const char *things; /* that are counted */
    uint64_t total;     /* 0 if that is not known */
    tick_t shown_at;
};

/* Redraws it, a few times a second. */
void progress_show(struct progress *progress, uint64_t done, uint64_t count);

/* Before anything else is printed. */
void progress_hide(struct progress *progress);
