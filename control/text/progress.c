#include "control/text/progress.h"

#include "cache/base/clock.h"

#include <inttypes.h>
#include <stdio.h>

#define REDRAW_EVERY (200 * MILLISECOND)
#define BAR "##############################"
#define BAR_WIDTH ((int)sizeof BAR - 1)
#define LINE_WIDTH 72

void progress_show(struct progress *progress, uint64_t done, uint64_t count) {
    tick_t now = clock_ticks();
    if (!progress->wanted || now - progress->shown_at < REDRAW_EVERY)
        return;
    progress->shown_at = now;
    progress->shown = true;
    fputc('\r', stderr);
    if (progress->total > 0) {
        double share = (double)min_of(done, progress->total) / (double)progress->total;
        fprintf(stderr, "[%-*.*s] %3.0f%%  ", BAR_WIDTH, (int)(share * BAR_WIDTH), BAR,
                100 * share);
    }
    fprintf(stderr, "%" PRIu64 " %s", count, progress->things);
}

void progress_hide(struct progress *progress) {
    if (progress->shown)
        fprintf(stderr, "\r%*s\r", LINE_WIDTH, "");
    progress->shown = false;
}
