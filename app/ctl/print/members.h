/* Reading a JSON object. Each gives NULL, 0 or false if it has no such member. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

static inline const char *string_at(const json_t *object, const char *name) {
    return json_string_value(json_object_get(object, name));
}

static inline double number_at(const json_t *object, const char *name) {
    return json_number_value(json_object_get(object, name));
}

static inline bool is_true_at(const json_t *object, const char *name) {
    return json_is_true(json_object_get(object, name));
}
