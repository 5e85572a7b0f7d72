#include "control/dns/dns.h"

#include "cache/base/list.h"
#include "cache/base/memory.h"
#include "control/net/socket_address.h"

#include <ares.h>
#include <event2/event.h>
#include <stdlib.h>

#define DNS_PENDING_MAX 4096
#define TRY_TIMEOUT_MS 1000
#define TRIES 3
#define SECONDS_MIN 1
#define SECONDS_MAX 3600
#define FAILURE_SECONDS 1

struct dns {
    struct arena arena;
    struct event_base *events;
    ares_channel channel;
    struct list watches;
    uint32_t pending;
    int family;
};

struct watch {
    struct link link;
    struct event *event;
};

struct question {
    struct dns *dns;
    struct name_exchange *exchange;
    struct host_name name;
};

static void on_socket_ready(evutil_socket_t fd, short what, void *argument) {
    struct dns *dns = argument;
    ares_process_fd(dns->channel, what & EV_READ ? fd : ARES_SOCKET_BAD,
                    what & EV_WRITE ? fd : ARES_SOCKET_BAD);
}

static void on_socket_state(void *argument, ares_socket_t fd, int readable, int writable) {
    struct dns *dns = argument;
    LIST_EACH(old, &dns->watches, struct watch, link) {
        if (event_get_fd(old->event) == fd) {
            event_free(old->event);
            list_remove(&old->link);
            free(old);
            break;
        }
    }
    if (!readable && !writable)
        return;
    struct watch *watch = memory_zeroed(1, sizeof *watch);
    short what = (short)((readable ? EV_READ : 0) | (writable ? EV_WRITE : 0) | EV_PERSIST);
    watch->event = event_new(dns->events, fd, what, on_socket_ready, dns);
    event_add(watch->event, NULL);
    list_append(&dns->watches, &watch->link);
}

/* Adds the next address of one family at or after `*from`. False if there is none, or no room. */
static bool add_next(struct name_answer *answer, const struct ares_addrinfo_node **from,
                     int family) {
    const struct ares_addrinfo_node *node = *from;
    while (node != NULL && node->ai_family != family)
        node = node->ai_next;
    if (node == NULL || answer->count == NAME_ADDRESSES_MAX)
        return false;
    union socket_address found = {0};
    memcpy(&found, node->ai_addr, min_of(node->ai_addrlen, sizeof found));
    answer->addresses[answer->count++] = endpoint_from(&found).address;
    answer->seconds = (uint32_t)clamp((uint64_t)node->ai_ttl, SECONDS_MIN, answer->seconds);
    *from = node->ai_next;
    return true;
}

static void give_answer(const struct question *question, const struct ares_addrinfo *found) {
    struct stats *stats = &arena_control_lane(&question->dns->arena)->stats;
    struct name_exchange *exchange = question->exchange;
    struct name_answer *answer = RING_VACANT(&exchange->answered, exchange->answers);
    if (answer == NULL) {
        stats->dns_ring_full++;
        return;
    }
    *answer = (struct name_answer){.name = question->name, .seconds = SECONDS_MAX};
    /* The families take turns, IPv6 first (RFC 8305, 4). */
    const struct ares_addrinfo_node *ipv6 = found != NULL ? found->nodes : NULL, *ipv4 = ipv6;
    for (bool more = true; more;) {
        more = add_next(answer, &ipv6, AF_INET6);
        more |= add_next(answer, &ipv4, AF_INET);
    }
    if (answer->count == 0) {
        answer->seconds = FAILURE_SECONDS;
        stats->dns_failures++;
    }
    ring_produce(&exchange->answered);
}

static void on_resolved(void *argument, int status, int timeouts, struct ares_addrinfo *found) {
    struct question *question = argument;
    (void)timeouts;
    /* Silence is not an answer: the worker's own deadline makes a 504 of it. */
    if (status != ARES_EDESTRUCTION && status != ARES_ETIMEOUT)
        give_answer(question, status == ARES_SUCCESS ? found : NULL);
    if (found != NULL)
        ares_freeaddrinfo(found);
    question->dns->pending--;
    free(question);
}

static void take_questions(struct dns *dns, struct name_exchange *exchange) {
    const struct ares_addrinfo_hints hints = {.ai_family = dns->family, .ai_flags = ARES_AI_NOSORT};
    const struct host_name *name;
    while (dns->pending < DNS_PENDING_MAX &&
           (name = RING_OLDEST(&exchange->asked, exchange->questions)) != NULL) {
        struct question *question = memory_zeroed(1, sizeof *question);
        *question = (struct question){dns, exchange, *name};
        ring_consume(&exchange->asked, 1);
        dns->pending++;
        arena_control_lane(&dns->arena)->stats.dns_queries++;
        ares_getaddrinfo(dns->channel, question->name.string, NULL, &hints, on_resolved, question);
    }
}

bool dns_tick(struct dns *dns) {
    for (uint32_t i = 0; i < dns->arena.worker_count; i++)
        take_questions(dns, &arena_lane(&dns->arena, i)->names);
    if (dns->pending > 0)
        ares_process_fd(dns->channel, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
    return dns->pending > 0;
}

static int use_servers(struct dns *dns, const struct server_list *servers) {
    char room[SERVERS_MAX * sizeof(struct address_name)];
    struct builder list = BUILDER_ON(room);
    for (uint32_t i = 0; i < servers->count; i++)
        put_format(&list, "%s%s", i > 0 ? "," : "", endpoint_name(&servers->each[i]).string);
    return servers->count > 0 ? ares_set_servers_ports_csv(dns->channel, room) : ARES_SUCCESS;
}

/* Only what the ports could reach is asked for. */
static int family_of_ports(const struct settings *settings) {
    bool ipv4 = false, ipv6 = false;
    for (uint32_t i = 0; i < settings->ports.count; i++) {
        ipv4 |= port_address_of_family(&settings->ports.each[i], true) != NULL;
        ipv6 |= port_address_of_family(&settings->ports.each[i], false) != NULL;
    }
    if (ipv4 && ipv6)
        return AF_UNSPEC;
    return ipv4 ? AF_INET : AF_INET6;
}

struct dns *dns_create(struct event_base *events, const struct arena *arena,
                       const struct settings *settings, struct error *error) {
    struct dns *dns = memory_zeroed(1, sizeof *dns);
    *dns = (struct dns){.arena = *arena, .events = events, .family = family_of_ports(settings)};
    list_init(&dns->watches);
    /* No search domains: a client's "intranet" must not become a host of the operator's. */
    struct ares_options options = {
        .flags = ARES_FLAG_NOSEARCH | ARES_FLAG_NOALIASES,
        .timeout = TRY_TIMEOUT_MS,
        .tries = TRIES,
        .sock_state_cb = on_socket_state,
        .sock_state_cb_data = dns,
    };
    int status = ares_init_options(&dns->channel, &options,
                                   ARES_OPT_FLAGS | ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES |
                                       ARES_OPT_DOMAINS | ARES_OPT_SOCK_STATE_CB);
    if (status == ARES_SUCCESS &&
        (status = use_servers(dns, &settings->dns.servers)) == ARES_SUCCESS)
        return dns;
    fail(error, "cannot set up DNS: %s", ares_strerror(status));
    dns_destroy(dns);
    return NULL;
}

void dns_destroy(struct dns *dns) {
    if (dns->channel != NULL)
        ares_destroy(dns->channel);
    free(dns);
}
