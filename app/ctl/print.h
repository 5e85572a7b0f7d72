/* Results as tables for people. */
#pragma once

#include "control/cli/protocol.h"

#include <jansson.h>

void print_result(enum command_id command, json_t *result, bool as_json);

/* NULL, or 0, if it has no such member. */
static inline const char *string_at(const json_t *object, const char *name) {
    return json_string_value(json_object_get(object, name));
}

static inline double number_at(const json_t *object, const char *name) {
    return json_number_value(json_object_get(object, name));
}

/* print_multicast.c */
void print_channels(const json_t *result);
void print_route(const json_t *result);

/* print_overlay.c */
void print_overlay(const json_t *result);
