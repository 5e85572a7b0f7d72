/* top: the overview, as rates. */
#include "app/ctl/ask.h"

#include <unistd.h>

#define WORKERS_PRINTED 16
#define PEERS_PRINTED 8

struct two_moments {
    const json_t *now, *before;
    double seconds;
};

static double gain(const json_t *now, const json_t *before, const char *name) {
    return number_at(now, name) - number_at(before, name);
}

static double rate_of(const struct two_moments *both, const char *name) {
    return gain(json_object_get(both->now, "stats"), json_object_get(both->before, "stats"), name) /
           both->seconds;
}

static double percent(double part, double all) {
    return all > 0 ? 100 * part / all : 0;
}

static void print_traffic(const struct two_moments *both) {
    const json_t *status = json_object_get(both->now, "status"),
                 *cache = json_object_get(status, "cache");
    double saved = rate_of(both, "cache_hit_bytes"), fetched = rate_of(both, "origin_bytes"),
           shared = rate_of(both, "peer_bytes") + rate_of(both, "overlay_bytes");
    printf("%s is %s, up %.0f s. %.0f objects take %.1f%% of %.0f MiB.\n\n",
           string_at(status, "name"),
           json_is_false(json_object_get(status, "ready")) ? "not ready"
           : is_true_at(status, "draining")                ? "draining"
                                                           : "serving",
           number_at(status, "uptime_seconds"), number_at(cache, "objects"),
           percent(number_at(cache, "used_bytes"), number_at(cache, "memory_bytes")),
           number_at(cache, "memory_bytes") / MIB);
    printf("%12s %7s %9s %10s %12s %11s %9s\n", "requests/s", "hits", "byte hits", "sent Mb/s",
           "origins Mb/s", "caches Mb/s", "errors/s");
    printf("%12.0f %6.1f%% %8.1f%% %10.1f %12.1f %11.1f %9.0f\n", rate_of(both, "requests"),
           percent(rate_of(both, "cache_hit"), rate_of(both, "requests")),
           percent(saved, saved + fetched + shared), rate_of(both, "tx_bytes") * 8e-6,
           fetched * 8e-6, shared * 8e-6,
           rate_of(both, "gateway_errors") + rate_of(both, "gateway_timeouts") +
               rate_of(both, "refused_overload"));
}

static void print_workers(const struct two_moments *both) {
    const json_t *workers = json_object_get(both->now, "workers");
    printf("\n%4s %7s %12s %12s\n", "CPU", "busy", "requests/s", "connections");
    for (size_t i = 0; i < min_of(json_array_size(workers), WORKERS_PRINTED); i++) {
        const json_t *now = json_array_get(workers, i),
                     *before = json_array_get(json_object_get(both->before, "workers"), i);
        printf("%4.0f %6.1f%% %12.0f %12.0f\n", number_at(now, "core"),
               percent(gain(now, before, "busy_cycles"), gain(both->now, both->before, "cycles")),
               gain(now, before, "requests") / both->seconds, number_at(now, "connections"));
    }
    if (json_array_size(workers) > WORKERS_PRINTED)
        printf("and %zu more\n", json_array_size(workers) - WORKERS_PRINTED);
}

static void print_others(const json_t *overview) {
    const json_t *peers = json_object_get(overview, "peers"),
                 *hosts = json_object_get(overview, "hosts");
    for (size_t i = 0; i < min_of(json_array_size(peers), PEERS_PRINTED); i++) {
        const json_t *peer = json_array_get(peers, i);
        printf("%s%-22s %-6s %10.0f hits\n", i == 0 ? "\npeers\n" : "", string_at(peer, "address"),
               string_at(peer, "state"), number_at(peer, "true_hits"));
    }
    for (size_t i = 0; i < json_array_size(hosts); i++)
        printf("%s%5.1f%%  %s\n", i == 0 ? "\nrecent requests\n" : "",
               100 * number_at(json_array_get(hosts, i), "share"),
               string_at(json_array_get(hosts, i), "host"));
}

static void print_screen(const json_t *now, const json_t *before) {
    struct two_moments both = {now, before, gain(now, before, "seconds")};
    fputs(isatty(STDOUT_FILENO) ? "\033[H\033[J" : "\n", stdout);
    print_traffic(&both);
    print_workers(&both);
    print_others(now);
    fflush(stdout);
}

static double pid_in(const json_t *overview) {
    return number_at(json_object_get(overview, "status"), "pid");
}

bool show_top(const struct invocation *invocation, struct error *error) {
    const char *words[] = {"overview"};
    if (invocation->json)
        return ask_and_print(invocation, COMMAND_top, words, 1, error);
    json_t *before = ask(invocation->socket, words, 1, error);
    for (uint64_t shown = 0;
         before != NULL && (invocation->count == 0 || shown < invocation->count); shown++) {
        sleep(1);
        json_t *now = ask(invocation->socket, words, 1, error);
        if (now != NULL && pid_in(now) == pid_in(before))
            print_screen(now, before);
        json_decref(before);
        before = now;
    }
    json_decref(before);
    return before != NULL;
}
