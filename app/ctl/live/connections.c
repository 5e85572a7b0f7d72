#include "app/ctl/ask.h"
#include "cache/base/address.h"
#include "cache/key/url.h"

static const struct {
    const char *key, *title;
    int width;
} columns[] = {
    {"remote", "REMOTE", -22},
    {"local", "LOCAL", -22},
    {"peer", "PEER", -6},
    {"state", "STATE", -12},
    {"worker", "WORKER", 6},
    {"mss", "MSS", 5},
    {"rtt_us", "RTT_US", 8},
    {"cwnd", "CWND", 8},
    {"send_queue", "SEND_Q", 8},
    {"receive_queue", "RECV_Q", 8},
    {"idle_ms", "IDLE_MS", 8},
    {"congestion", "CC", -5},
    {"delivery_rate", "DELIVERY_B/S", 12},
    {"retransmits", "RETRANS", 7},
};

/* The titles, if `row` is NULL. */
static void print_columns(const json_t *row) {
    for (size_t i = 0; i < COUNT_OF(columns); i++) {
        const json_t *value = json_object_get(row, columns[i].key);
        if (json_is_integer(value))
            printf("%*lld", columns[i].width, json_integer_value(value));
        else
            printf("%*s", columns[i].width,
                   value != NULL ? json_string_value(value) : columns[i].title);
        putchar(i + 1 < COUNT_OF(columns) ? ' ' : '\n');
    }
}

static bool is_within(const json_t *row, const struct prefix *network) {
    struct authority remote;
    struct address address;
    return authority_parse(text_of(string_at(row, "remote")), &remote) &&
           address_parse(authority_bare_host(&remote), &address) &&
           prefix_contains(network, &address);
}

static void print_row(const json_t *row, bool json, bool first) {
    if (!json) {
        print_columns(row);
        return;
    }
    fputs(first ? "\n" : ",\n", stdout);
    json_dumpf(row, stdout, 0);
}

bool list_connections(const struct invocation *invocation, struct error *error) {
    struct prefix network;
    bool filtered = invocation->word_count > 1;
    if (filtered && !prefix_parse(text_of(invocation->words[1]), &network))
        return fail(error, "expected an address or a network, but found \"%s\"",
                    invocation->words[1]);
    uint64_t shown = 0, most = invocation->count - 1;
    for (json_int_t cursor = 0; cursor >= 0 && shown <= most;) {
        char number[24];
        snprintf(number, sizeof number, "%lld", cursor);
        json_t *piece =
                   ask(invocation->socket, (const char *[]){"connections_from", number}, 2, error),
               *row;
        if (piece == NULL)
            return false;
        if (cursor == 0 && invocation->json)
            fputs("{\"connections\": [", stdout);
        else if (cursor == 0)
            print_columns(NULL);
        size_t index;
        json_array_foreach(json_object_get(piece, "connections"), index, row)
            if (shown <= most && (!filtered || is_within(row, &network)))
                print_row(row, invocation->json, shown++ == 0);
        cursor = json_integer_value(json_object_get(piece, "next"));
        json_decref(piece);
    }
    if (invocation->json)
        puts("]}");
    return true;
}
