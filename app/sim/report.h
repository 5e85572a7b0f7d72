/* A finished simulation, for people and for programs. */
#pragma once

#include "sim/affinity.h"
#include "sim/simulation.h"

#include <stdio.h>

struct report {
    const struct simulation *simulation;
    uint64_t bad_lines, other_requests;
    bool of_teams;
};

void report_table(const struct report *report);
void report_csv(const struct report *report);
void report_json(const struct report *report);
void report_curves(const struct report *report, FILE *out);

/* It sorts the outcomes, so nothing more can be fed. */
void report_affinity(struct affinity *affinity, const struct report *report, bool as_json);
