/* Results as tables for people. */
#pragma once

#include "control/cli/protocol.h"

#include <jansson.h>

void print_result(enum command_id command, json_t *result, bool as_json);
