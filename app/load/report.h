/* A run's outcome on standard output. */
#pragma once

#include "app/load/run.h"

void report_table(const struct options *options, const struct outcome *outcome);
void report_json(const struct outcome *outcome);
