/* HyStart++ (RFC 9406). The first slow start eases off when the round trip grows, so that it need
 * not end by overflowing a buffer. If the growth passes, so does the easing. */
#pragma once

#include "dataplane/tcp/rate.h"

/* Starts zeroed. */
struct hystart {
    uint32_t last_round_rtt, round_rtt; /* the least in each; 0 if there was none */
    uint32_t baseline_rtt;              /* 0 unless it is in conservative slow start */
    uint8_t samples, conservative_rounds;
};

/* How much the window grows for this acknowledgement. */
uint32_t hystart_growth(struct hystart *hystart, const struct rate_sample *sample);

/* Whether slow start should end. */
bool hystart_is_over(const struct hystart *hystart);
