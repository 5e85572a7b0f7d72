#include "app/ctl/print/result.h"

#include "app/ctl/print/tables.h"
#include "cache/arena/stats.h"

#define NAME_WIDTH 28

static void print_scalar(const json_t *value) {
    if (json_is_string(value))
        fputs(json_string_value(value), stdout);
    else if (json_is_integer(value))
        printf("%lld", json_integer_value(value));
    else if (json_is_real(value))
        printf("%g", json_real_value(value));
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

static void print_digest(json_t *result) {
    const char *name;
    json_t *value;
    size_t index;
    json_object_foreach(result, name, value)
        if (!json_is_array(value))
            print_rows(name, value);
    json_array_foreach(json_object_get(result, "urls"), index, value)
        printf("%-4s %s\n", is_true_at(value, "hit") ? "hit" : "miss", string_at(value, "url"));
}

static void print_identities(const json_t *identities) {
    for (size_t i = 0; i < json_array_size(identities); i++) {
        const json_t *each = json_array_get(identities, i);
        printf("%s  %-8s  %s\n", string_at(each, "id"),
               is_true_at(each, "revoked") ? "revoked" : "in force", string_at(each, "name"));
    }
    if (json_array_size(identities) == 0)
        puts("No identity has been issued.");
}

void print_result(enum command_id command, json_t *result, bool as_json) {
    if (as_json) {
        json_dumpf(result, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(12));
        putchar('\n');
    } else if (command == COMMAND_stats) {
        print_stats(result);
    } else if (command == COMMAND_policy) {
        print_partitions(json_object_get(result, "partitions"));
    } else if (command == COMMAND_disk && json_object_get(result, "disks") != NULL) {
        print_disks(result);
    } else if (command == COMMAND_sites) {
        print_sites(json_object_get(result, "sites"));
    } else if (command == COMMAND_resources) {
        print_resources(json_object_get(result, "resources"));
    } else if (command == COMMAND_peers) {
        print_peers(result);
    } else if (command == COMMAND_pool) {
        print_pool(result);
    } else if (command == COMMAND_community && json_object_get(result, "members") != NULL) {
        print_community(result);
    } else if (command == COMMAND_trust && json_object_get(result, "identities") != NULL) {
        print_identities(json_object_get(result, "identities"));
    } else if (command == COMMAND_channels && json_object_get(result, "heard") != NULL) {
        print_channels(result);
    } else if (command == COMMAND_overlay) {
        print_overlay(result);
    } else if (command == COMMAND_route) {
        print_route(result);
    } else if (command == COMMAND_digest) {
        print_digest(result);
    } else {
        print_rows("", result);
    }
}
