#include "dataplane/tcp/hystart.h"

#define RISE_MIN (4 * MILLISECOND)
#define RISE_MAX (16 * MILLISECOND)
#define RISE_DIVISOR 8
#define SAMPLES_NEEDED 8
#define CONSERVATIVE_DIVISOR 4
#define CONSERVATIVE_ROUNDS 5

static void judge_round(struct hystart *hystart) {
    uint32_t before = hystart->last_round_rtt;
    if (hystart->baseline_rtt != 0) {
        if (hystart->round_rtt < hystart->baseline_rtt)
            hystart->baseline_rtt = hystart->conservative_rounds = 0;
    } else if (before != 0 &&
               hystart->round_rtt >= before + clamp(before / RISE_DIVISOR, RISE_MIN, RISE_MAX)) {
        hystart->baseline_rtt = hystart->round_rtt;
    }
}

/* We pace, so one acknowledgement may add any amount (4.3). */
uint32_t hystart_growth(struct hystart *hystart, const struct rate_sample *sample) {
    if (sample->starts_round) {
        hystart->last_round_rtt = hystart->round_rtt;
        hystart->round_rtt = hystart->samples = 0;
        hystart->conservative_rounds += hystart->baseline_rtt != 0;
    }
    if (sample->rtt != 0) {
        hystart->round_rtt = (uint32_t)sooner(hystart->round_rtt, sample->rtt);
        hystart->samples += hystart->samples < SAMPLES_NEEDED;
    }
    if (hystart->samples == SAMPLES_NEEDED)
        judge_round(hystart);
    return sample->acked / (hystart->baseline_rtt != 0 ? CONSERVATIVE_DIVISOR : 1);
}

bool hystart_is_over(const struct hystart *hystart) {
    return hystart->conservative_rounds >= CONSERVATIVE_ROUNDS;
}
