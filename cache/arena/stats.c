#include "cache/arena/stats.h"

#define AS_COUNTER_ROW(name, help) {#name, help, offsetof(struct stats, name), false},
#define AS_GAUGE_ROW(name, help) {#name, help, offsetof(struct stats, name), true},

const struct stat_row stat_table[STAT_COUNT] = {COUNTERS(AS_COUNTER_ROW) GAUGES(AS_GAUGE_ROW)};
const struct stat_row histogram_table[HISTOGRAM_COUNT] = {HISTOGRAMS(AS_COUNTER_ROW)};
