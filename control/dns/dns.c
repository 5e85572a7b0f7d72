#include "control/dns/dns.h"

#include "cache/base/clock.h"
#include "cache/base/list.h"
#include "cache/base/memory.h"
#include "control/net/socket_address.h"

#include <ares.h>
#include <event2/event.h>
#include <stdlib.h>

/* A c-ares channel keeps its source port until it has no question left, and a port that lasts makes
 * answers easier to forge (RFC 5452, 9.2). So each question has a channel to itself while there
 * are enough, and a channel takes only so many before it has to drain. */
#define CHANNELS_MAX 128 /* of a lane */
#define QUESTIONS_PER_PORT 16
#define TRY_TIMEOUT_MS 1000
#define TRIES 3
/* A silent zone keeps every channel pending, and each would be asked at each tick. */
#define TIMEOUTS_CHECKED_EVERY (20 * MILLISECOND)
#define SECONDS_MIN 1
#define SECONDS_MAX 3600
#define FAILURE_SECONDS 1
#define QUESTION_BUCKETS 4096

_Static_assert(TRY_TIMEOUT_MS *MILLISECOND *((1 << TRIES) - 1) == NAME_PATIENCE,
               "each try waits twice as long as the last");

struct channel {
    struct dns *dns;
    ares_channel ares;
    struct list watches;
    uint32_t pending, asked; /* the latter since it was last idle */
};

struct lane {
    uint32_t count;
    struct channel channels[CHANNELS_MAX];
};

struct dns {
    struct arena arena;
    struct event_base *events;
    struct server_list servers;
    int family;
    tick_t checks_timeouts_at;
    struct lane lanes[LANE_COUNT];
    struct list questions[QUESTION_BUCKETS]; /* that are being looked up, by their names */
};

struct watch {
    struct link link;
    struct event *event;
};

struct question {
    struct link link;
    struct channel *channel;
    uint64_t workers; /* a bit for each that has asked */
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

static struct name_answer answer_from(const struct question *question,
                                      const struct ares_addrinfo *found) {
    struct name_answer answer = {.name = question->name, .seconds = SECONDS_MAX};
    /* The families take turns, IPv6 first (RFC 8305, 4). */
    const struct ares_addrinfo_node *ipv6 = found != NULL ? found->nodes : NULL, *ipv4 = ipv6;
    for (bool more = true; more;) {
        more = add_next(&answer, &ipv6, AF_INET6);
        more |= add_next(&answer, &ipv4, AF_INET);
    }
    for (const struct ares_addrinfo_cname *alias = found != NULL ? found->cnames : NULL;
         alias != NULL; alias = alias->next)
        if (alias->alias != NULL) /* else it is a name from /etc/hosts, with no TTL */
            limit_life(&answer, alias->ttl);
    if (answer.count == 0)
        answer.seconds = FAILURE_SECONDS;
    return answer;
}

static void give_answer(const struct question *question, const struct name_answer *answer) {
    const struct arena *arena = &question->channel->dns->arena;
    struct stats *stats = &arena_control_area(arena)->stats;
    stats->dns_failures += answer->count == 0;
    for (uint64_t left = question->workers; left != 0; left &= left - 1) {
        struct name_exchange *exchange =
            &arena_thread_area(arena, (uint32_t)__builtin_ctzll(left))->names;
        struct name_answer *place = RING_VACANT(&exchange->answered, exchange->answers);
        stats->dns_ring_full += place == NULL;
        if (place != NULL) {
            *place = *answer;
            ring_produce(&exchange->answered);
        }
    }
}

static void on_resolved(void *argument, int status, int timeouts, struct ares_addrinfo *found) {
    struct question *question = argument;
    (void)timeouts;
    /* Silence is not an answer: the worker's own deadline makes a 504 of it. */
    if (status != ARES_EDESTRUCTION && status != ARES_ETIMEOUT) {
        struct name_answer answer = answer_from(question, status == ARES_SUCCESS ? found : NULL);
        give_answer(question, &answer);
    }
    if (found != NULL)
        ares_freeaddrinfo(found);
    question->channel->pending--;
    list_remove(&question->link);
    free(question);
}

static int use_servers(ares_channel ares, const struct server_list *servers) {
    char room[SERVERS_MAX * sizeof(struct address_name)];
    struct builder list = BUILDER_ON(room);
    for (uint32_t i = 0; i < servers->count; i++)
        put_format(&list, "%s%s", i > 0 ? "," : "", endpoint_name(&servers->each[i]).string);
    return servers->count > 0 ? ares_set_servers_ports_csv(ares, room) : ARES_SUCCESS;
}

static int add_channel(struct dns *dns, struct lane *lane) {
    struct channel *channel = &lane->channels[lane->count];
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
    lane->count += status == ARES_SUCCESS;
    return status;
}

/* NULL if the question has to wait. */
static struct channel *choose_channel(struct dns *dns, struct lane *lane) {
    struct channel *best = NULL;
    for (struct channel *each = lane->channels; each < lane->channels + lane->count; each++) {
        if (each->pending == 0) {
            each->asked = 0;
            return each;
        }
        best = best == NULL || each->asked < best->asked ? each : best;
    }
    if (lane->count < CHANNELS_MAX && add_channel(dns, lane) == ARES_SUCCESS)
        return &lane->channels[lane->count - 1];
    return best != NULL && best->asked < QUESTIONS_PER_PORT ? best : NULL;
}

/* False if it has to wait. */
static bool take_question(struct dns *dns, struct lane *lane, const struct host_name *name,
                          uint32_t worker) {
    const struct ares_addrinfo_hints hints = {.ai_family = dns->family, .ai_flags = ARES_AI_NOSORT};
    struct list *bucket =
        RING_AT(dns->questions, mix_text(&dns->arena.header->seed, text_of(name->string)));
    LIST_EACH(earlier, bucket, struct question, link) {
        if (strcmp(earlier->name.string, name->string) == 0) {
            earlier->workers |= UINT64_C(1) << worker;
            return true;
        }
    }
    struct channel *channel = choose_channel(dns, lane);
    if (channel == NULL)
        return false;
    struct question *question = memory_zeroed(1, sizeof *question);
    *question =
        (struct question){.channel = channel, .workers = UINT64_C(1) << worker, .name = *name};
    list_append(bucket, &question->link);
    channel->pending++;
    channel->asked++;
    arena_control_area(&dns->arena)->stats.dns_queries++;
    ares_getaddrinfo(channel->ares, question->name.string, NULL, &hints, on_resolved, question);
    return true;
}

/* Returns whether any of its questions is pending. */
static bool run_lane(struct dns *dns, enum name_lane number, bool checks_timeouts) {
    struct lane *lane = &dns->lanes[number];
    bool is_busy = false;
    for (uint32_t i = 0; i < dns->arena.worker_count; i++) {
        struct name_questions *asked = &arena_thread_area(&dns->arena, i)->names.lanes[number];
        for (uint32_t left = ring_count(&asked->ring);
             left > 0 && take_question(dns, lane, RING_AT(asked->each, asked->ring.consumed), i);
             left--)
            ring_consume(&asked->ring, 1);
    }
    for (struct channel *each = lane->channels; each < lane->channels + lane->count; each++) {
        if (each->pending > 0 && checks_timeouts)
            ares_process_fd(each->ares, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
        is_busy |= each->pending > 0;
    }
    return is_busy;
}

bool dns_tick(struct dns *dns) {
    bool checks_timeouts = clock_ticks() >= dns->checks_timeouts_at;
    if (checks_timeouts)
        dns->checks_timeouts_at = clock_ticks() + TIMEOUTS_CHECKED_EVERY;
    bool is_busy = run_lane(dns, LANE_USUAL, checks_timeouts);
    run_lane(dns, LANE_OVER_SHARE, checks_timeouts); /* which is not worth hurrying for */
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
    for (size_t i = 0; i < QUESTION_BUCKETS; i++)
        list_init(&dns->questions[i]);
    int status = add_channel(dns, &dns->lanes[LANE_USUAL]);
    if (status == ARES_SUCCESS)
        return dns;
    fail(error, "cannot set up DNS: %s", ares_strerror(status));
    free(dns);
    return NULL;
}

void dns_destroy(struct dns *dns) {
    for (struct lane *lane = dns->lanes; lane < dns->lanes + LANE_COUNT; lane++)
        for (uint32_t i = 0; i < lane->count; i++)
            ares_destroy(lane->channels[i].ares);
    free(dns);
}
