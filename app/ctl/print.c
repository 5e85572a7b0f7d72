#include "app/ctl/print.h"

#include "cache/arena/stats.h"

#include <stdio.h>

#define NAME_WIDTH 28

static void print_scalar(const json_t *value) {
    if (json_is_string(value))
        fputs(json_string_value(value), stdout);
    else if (json_is_integer(value))
        printf("%lld", json_integer_value(value));
    else
        fputs(json_is_true(value) ? "true" : "false", stdout);
}

/* A row for each leaf, named by its path. A list of leaves takes a line for each. */
static void print_rows(const char *name, json_t *value) {
    char inner[128];
    const char *key;
    size_t index;
    json_t *item;
    if (json_is_object(value)) {
        json_object_foreach(value, key, item) {
            snprintf(inner, sizeof inner, "%s%s%s", name, name[0] != '\0' ? "." : "", key);
            print_rows(inner, item);
        }
    } else if (json_array_size(value) > 0) {
        json_array_foreach(value, index, item) {
            snprintf(inner, sizeof inner, "%s[%zu]", name, index);
            print_rows(json_is_object(item) ? inner : index == 0 ? name : "", item);
        }
    } else {
        printf("%-*s ", NAME_WIDTH, name);
        if (json_is_array(value) || json_is_null(value) ||
            (json_is_string(value) && json_string_length(value) == 0))
            fputs("-", stdout);
        else
            print_scalar(value);
        putchar('\n');
    }
}

static void print_stats(const json_t *stats) {
    for (size_t i = 0; i < STAT_COUNT; i++) {
        const struct stat_row *row = &stat_table[i];
        json_int_t value = json_integer_value(json_object_get(stats, row->name));
        if (value != 0 || row->offset == offsetof(struct stats, requests))
            printf("%-24s %14lld  %s\n", row->name, value, row->help);
    }
}

void print_result(enum command_id command, json_t *result) {
    if (command == COMMAND_stats)
        print_stats(result);
    else
        print_rows("", result);
}
