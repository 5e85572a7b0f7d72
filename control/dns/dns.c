#include "control/dns/dns.h"

#include "cache/base/list.h"
#include "cache/base/memory.h"
#include "control/net/socket_address.h"

#include <ares.h>
#include <event2/event.h>
#include <stdlib.h>

/* A c-ares channel keeps its source port until it has no question left, and a port that lasts makes
 * answers easier to forge (RFC 5452, 9.2). So each question has a channel to itself while there
 * are enough, and a channel takes only so many before it has to drain. */
#define CHANNELS_MAX 256
#define QUESTIONS_PER_PORT 16
#define TRY_TIMEOUT_MS 1000
#define TRIES 3
#define SECONDS_MIN 1
#define SECONDS_MAX 3600
#define FAILURE_SECONDS 1

struct channel {
    struct dns *dns;
    ares_channel ares;
    struct list watches;
    uint32_t pending, asked; /* the latter since it was last idle */
};

struct dns {
    struct arena arena;
    struct event_base *events;
    struct server_list servers;
    int family;
    uint32_t channel_count;
    struct channel channels[CHANNELS_MAX];
};

struct watch {
    struct link link;
    struct event *event;
};

struct question {
    struct channel *channel;
    struct name_exchange *exchange;
    struct host_name name;
};

static void on_socket_ready(evutil_socket_t fd, short what, void *argument) {
    const struct channel *channel = argument;
    ares_process_fd(channel->ares, what & EV_READ ? fd : ARES_SOCKET_BAD,
                    what & EV_WRITE ? fd : ARES_SOCKET_BAD);
}

static void on_socket_state(void *argument, ares_socket_t fd, int readable, int writable) {
    struct channel *channel = argument;
    LIST_EACH(old, &channel->watches, struct watch, link) {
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
    watch->event = event_new(channel->dns->events, fd, what, on_socket_ready, channel);
    event_add(watch->event, NULL);
    list_append(&channel->watches, &watch->link);
}

/* A TTL with its top bit set counts as 0 (RFC 2181, 8). */
static void limit_life(struct name_answer *answer, int ttl) {
    answer->seconds = (uint32_t)clamp(ttl > 0 ? (uint64_t)ttl : 0, SECONDS_MIN, answer->seconds);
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
    limit_life(answer, node->ai_ttl);
    *from = node->ai_next;
    return true;
}

static void give_answer(const struct question *question, const struct ares_addrinfo *found) {
    struct stats *stats = &arena_control_area(&question->channel->dns->arena)->stats;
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
    for (const struct ares_addrinfo_cname *alias = found != NULL ? found->cnames : NULL;
         alias != NULL; alias = alias->next)
        if (alias->alias != NULL) /* else it is a name from /etc/hosts, with no TTL */
            limit_life(answer, alias->ttl);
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
    question->channel->pending--;
    free(question);
}

static int use_servers(ares_channel ares, const struct server_list *servers) {
    char room[SERVERS_MAX * sizeof(struct address_name)];
    struct builder list = BUILDER_ON(room);
    for (uint32_t i = 0; i < servers->count; i++)
        put_format(&list, "%s%s", i > 0 ? "," : "", endpoint_name(&servers->each[i]).string);
    return servers->count > 0 ? ares_set_servers_ports_csv(ares, room) : ARES_SUCCESS;
}

static int add_channel(struct dns *dns) {
    struct channel *channel = &dns->channels[dns->channel_count];
    *channel = (struct channel){.dns = dns};
    list_init(&channel->watches);
    /* No search domains: a client's "intranet" must not become a host of the operator's. */
    struct ares_options options = {
        .flags = ARES_FLAG_NOSEARCH | ARES_FLAG_NOALIASES,
        .timeout = TRY_TIMEOUT_MS,
        .tries = TRIES,
        .sock_state_cb = on_socket_state,
        .sock_state_cb_data = channel,
    };
    int given = ARES_OPT_FLAGS | ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_DOMAINS |
                ARES_OPT_SOCK_STATE_CB;
#ifdef ARES_OPT_QUERY_CACHE
    given |= ARES_OPT_QUERY_CACHE; /* for no time, as the workers keep the answers */
#endif
    int status = ares_init_options(&channel->ares, &options, given);
    if (status == ARES_SUCCESS &&
        (status = use_servers(channel->ares, &dns->servers)) != ARES_SUCCESS)
        ares_destroy(channel->ares);
    dns->channel_count += status == ARES_SUCCESS;
    return status;
}

/* NULL if the question has to wait. */
static struct channel *choose_channel(struct dns *dns) {
    struct channel *best = dns->channels;
    for (struct channel *each = best; each < dns->channels + dns->channel_count; each++) {
        if (each->pending == 0) {
            each->asked = 0;
            return each;
        }
        best = each->asked < best->asked ? each : best;
    }
    if (dns->channel_count < CHANNELS_MAX && add_channel(dns) == ARES_SUCCESS)
        return &dns->channels[dns->channel_count - 1];
    return best->asked < QUESTIONS_PER_PORT ? best : NULL;
}

static void take_questions(struct dns *dns, struct name_exchange *exchange) {
    const struct ares_addrinfo_hints hints = {.ai_family = dns->family, .ai_flags = ARES_AI_NOSORT};
    const struct host_name *name;
    struct channel *channel;
    while ((name = RING_OLDEST(&exchange->asked, exchange->questions)) != NULL &&
           (channel = choose_channel(dns)) != NULL) {
        struct question *question = memory_zeroed(1, sizeof *question);
        *question = (struct question){channel, exchange, *name};
        ring_consume(&exchange->asked, 1);
        channel->pending++;
        channel->asked++;
        arena_control_area(&dns->arena)->stats.dns_queries++;
        ares_getaddrinfo(channel->ares, question->name.string, NULL, &hints, on_resolved, question);
    }
}

bool dns_tick(struct dns *dns) {
    bool is_busy = false;
    for (uint32_t i = 0; i < dns->arena.worker_count; i++)
        take_questions(dns, &arena_thread_area(&dns->arena, i)->names);
    for (struct channel *each = dns->channels; each < dns->channels + dns->channel_count; each++) {
        if (each->pending > 0)
            ares_process_fd(each->ares, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
        is_busy |= each->pending > 0;
    }
    return is_busy;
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
    dns->arena = *arena;
    dns->events = events;
    dns->servers = settings->dns.servers;
    dns->family = family_of_ports(settings);
    int status = add_channel(dns);
    if (status == ARES_SUCCESS)
        return dns;
    fail(error, "cannot set up DNS: %s", ares_strerror(status));
    free(dns);
    return NULL;
}

void dns_destroy(struct dns *dns) {
    for (uint32_t i = 0; i < dns->channel_count; i++)
        ares_destroy(dns->channels[i].ares);
    free(dns);
}
