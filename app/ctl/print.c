#include "app/ctl/print.h"

#include "cache/arena/stats.h"
#include "cache/policy/choice.h"

#include <stdio.h>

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

static void print_shares(char mark, const char *name, const json_t *shares, const char *format) {
    printf("%c %-22s", mark, name);
    for (const char *const *objective = objective_names; *objective != NULL; objective++)
        printf(format, 100 * number_at(shares, *objective));
    putchar('\n');
}

static void print_partition(json_t *partition) {
    const char *in_use = string_at(partition, "in_use"), *name;
    printf("%s: %s", string_at(partition, "name"), in_use);
    if (strcmp(string_at(partition, "policy"), "auto") == 0)
        printf(", chosen by auto to save %s", string_at(partition, "objective"));
    printf("\n%.1f of about %.1f MiB in %.0f items; %.0f evictions, %.0f changes of policy\n",
           number_at(partition, "used_bytes") / MIB, number_at(partition, "capacity_bytes") / MIB,
           number_at(partition, "items"), number_at(partition, "evictions"),
           number_at(partition, "switches"));
    printf(
        "The shadows sample 1 object in %.0f, and have seen %.0f requests\n\n  %-22s%10s%10s%10s\n",
        1 / number_at(partition, "sampled_share"), number_at(partition, "sampled_requests"),
        "share saved", "bytes", "requests", "time");
    json_t *shares;
    json_object_foreach(json_object_get(partition, "scores"), name, shares)
        print_shares(strcmp(name, in_use) == 0 ? '*' : ' ', name, shares, "%9.1f%%");
    print_shares(' ', "with twice the memory", json_object_get(partition, "doubled"), "%9.1f%%");
    print_shares(' ', "which would gain", json_object_get(partition, "doubled_gain"), "%+9.1f%%");
}

static void print_partitions(const json_t *partitions) {
    for (size_t i = 0; i < json_array_size(partitions); i++) {
        fputs(i > 0 ? "\n" : "", stdout);
        print_partition(json_array_get(partitions, i));
    }
}

static void print_peer(const json_t *peer) {
    const json_t *digest = json_object_get(peer, "digest");
    printf("%-22s %-7s %-6s %-5s ", string_at(peer, "address"), string_at(peer, "type"),
           string_at(peer, "lookup"), string_at(peer, "state"));
    printf(number_at(peer, "rtt_us") > 0 ? "%7.2f" : "      -", number_at(peer, "rtt_us") / 1000);
    printf(json_is_object(digest) ? " %6.0fs %6.1f%%" : "       -       -",
           number_at(digest, "age_seconds"), 100 * number_at(digest, "density"));
    printf(" %9.0f %7.0f %7.0f %7.0f %8.0f\n", number_at(peer, "true_hits"),
           number_at(peer, "false_hits"), number_at(peer, "true_misses"),
           number_at(peer, "false_misses"), number_at(peer, "failures"));
    if (string_at(peer, "digest_error") != NULL)
        printf("  %s\n", string_at(peer, "digest_error"));
    if (number_at(peer, "icp_queries") > 2 * number_at(peer, "icp_replies") + 2)
        printf("  it has answered %.0f of %.0f ICP queries; check its ICP port, and that it "
               "permits our address\n",
               number_at(peer, "icp_replies"), number_at(peer, "icp_queries"));
}

static void print_peers(const json_t *result) {
    const json_t *peers = json_object_get(result, "peers"),
                 *own = json_object_get(result, "own_digest");
    if (json_array_size(peers) == 0)
        puts("No peers are configured.");
    else
        printf("%51s %15s %17s %15s\n%-22s %-7s %-6s %-5s %7s %7s %7s %9s %7s %7s %7s %8s\n", "rtt",
               "digest", "hits", "sampled misses", "peer", "type", "lookup", "state", "ms", "age",
               "density", "true", "false", "true", "false", "failures");
    for (size_t i = 0; i < json_array_size(peers); i++)
        print_peer(json_array_get(peers, i));
    if (json_is_object(own))
        printf("\nOur own digest has %.0f entries in %.0f bytes, with a density of %.1f%%.\n",
               number_at(own, "entries"), number_at(own, "bytes"), 100 * number_at(own, "density"));
}

static void print_digest(json_t *result) {
    const char *name;
    json_t *value;
    size_t index;
    json_object_foreach(result, name, value)
        if (!json_is_array(value))
            print_rows(name, value);
    json_array_foreach(json_object_get(result, "urls"), index, value)
        printf("%-4s %s\n", json_is_true(json_object_get(value, "hit")) ? "hit" : "miss",
               string_at(value, "url"));
}

static void print_member(const json_t *member) {
    const json_t *table = json_object_get(member, "table");
    const char *name = string_at(member, "name");
    printf("%-16s %-22s %-6s %5.0f", name != NULL ? name : string_at(member, "id"),
           string_at(member, "address"), string_at(member, "role"), number_at(member, "rank"));
    if (name != NULL)
        printf(" %10.0f %9.0f %7.0f", number_at(member, "local_hits"),
               number_at(member, "quasi_hits"), number_at(member, "false_hits"));
    if (json_is_object(table))
        printf(" %10.0f %2.0f %6.1fs %s", number_at(table, "bits"), number_at(table, "hashes"),
               number_at(table, "age_seconds"), string_at(table, "state"));
    putchar('\n');
}

static void print_community(const json_t *result) {
    const json_t *members = json_object_get(result, "members"),
                 *tables = json_object_get(result, "tables");
    printf("Role %s, state %s.", string_at(result, "role"), string_at(result, "state"));
    if (string_at(result, "parent") != NULL)
        printf(" The parent is %s.", string_at(result, "parent"));
    printf("\nThis node has had %.0f local hits, %.0f quasi hits and %.0f false hits.\n",
           number_at(result, "local_hits"), number_at(result, "quasi_hits"),
           number_at(result, "false_hits"));
    if (string_at(result, "trouble") != NULL)
        printf("Last trouble: %s\n", string_at(result, "trouble"));
    if (json_array_size(members) == 0)
        return;
    printf("\n%-16s %-22s %-6s %5s", "member", "address", "role", "rank");
    if (json_is_object(tables))
        printf(" %10s %9s %7s %10s %2s %7s %s", "local hits", "quasi", "false", "table's m", "k",
               "age", "state");
    putchar('\n');
    for (size_t i = 0; i < json_array_size(members); i++)
        print_member(json_array_get(members, i));
    if (json_is_object(tables))
        printf("\nThe tables take %.1f of %.1f MiB.\n", number_at(tables, "used_bytes") / MIB,
               number_at(tables, "capacity_bytes") / MIB);
    else
        puts("\nThe parent shows their names, tables and hits.");
}

static void print_identities(const json_t *identities) {
    for (size_t i = 0; i < json_array_size(identities); i++) {
        const json_t *each = json_array_get(identities, i);
        printf("%s  %-8s  %s\n", string_at(each, "id"),
               json_is_true(json_object_get(each, "revoked")) ? "revoked" : "in force",
               string_at(each, "name"));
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
    } else if (command == COMMAND_peers) {
        print_peers(result);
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
