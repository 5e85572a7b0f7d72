/* A command's result on standard output: as JSON, or as a table for people. */
#pragma once

#include "app/ctl/print/members.h"
#include "control/cli/protocol.h"

void print_result(enum command_id command, json_t *result, bool as_json);
