/* The combinations that umbel-sim's command line asks for. */
#pragma once

#include "app/sim/options.h"

/* Before options_scale(), which would have each size in percent counted twice. */
uint64_t trials_count(const struct options *options);

/* Adds a trial for each size of each variant of each policy in each team, in that order from the
 * inside out. */
void trials_set_up(const struct options *options, struct simulation *simulation);
