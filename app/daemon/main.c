#include "app/daemon/backing.h"
#include "app/daemon/nics.h"
#include "app/daemon/placement.h"
#include "app/daemon/probe.h"
#include "app/daemon/state_dir.h"
#include "app/daemon/supervisor.h"
#include "app/exit_status.h"
#include "cache/arena/handshakes.h"
#include "cache/arena/snapshot.h"
#include "cache/base/clock.h"
#include "cache/store/tombstones.h"
#include "control/config/config.h"
#include "control/control.h"
#include "control/log/writer.h"
#include "control/overlay/dht_process.h"
#include "control/tls/certificates.h"
#include "control/tls/process.h"
#include "control/trust/credentials.h"
#include "dataplane/port/dataplane.h"
#include "host/hugepages.h"
#include "host/privileges.h"

#include <getopt.h>
#include <sodium.h>
#include <unistd.h>

struct instance {
    const char *config_path;
    union {
        struct settings settings; /* as first read; the running ones are in a snapshot */
        struct settings_buffer settings_buffer;
    };
    struct state_dir state;
    struct arena arena;
    struct account_ids account;
    struct notifier notifier;
    struct log_relay relay;
};

static bool run_dataplane(void *context, struct error *error) {
    const struct instance *instance = context;
    close(instance->state.cli_socket);
    nics_await_binding(&instance->settings);
    struct dataplane *dataplane = dataplane_open(&instance->arena, &instance->settings, error);
    instance->arena.shared->has_opened_ports |= dataplane != NULL;
    return dataplane != NULL &&
           privileges_drop(&instance->account, nics_capability(&instance->settings), error) &&
           dataplane_run(dataplane, error);
}

static bool run_control(void *context, struct error *error) {
    const struct instance *instance = context;
    bool is_first = instance->arena.shared->control.restarts == 0;
    return privileges_drop(&instance->account, KEEP_NONE, error) &&
           (!is_first || instance->account.name == NULL ||
            log_check(&instance->settings.log, error)) &&
           control_run(&instance->arena, instance->config_path, instance->state.cli_socket, error);
}

/* A reload checks its own keys. Those of the first settings are checked here, as umbeld must not
 * read any before it forks the data plane. */
static bool run_handshakes(void *context, struct error *error) {
    const struct instance *instance = context;
    bool is_first = instance->arena.shared->handshake_service.restarts == 0;
    close(instance->state.cli_socket);
    return privileges_drop(&instance->account, KEEP_NONE, error) &&
           (!is_first || certificates_check_keys(&instance->settings, error)) &&
           handshake_service_run(&instance->arena, error);
}

static const uint64_t *workers_beat(const struct arena *arena, uint32_t thread) {
    return &arena_thread_area(arena, thread)->heartbeat;
}

static const uint64_t *controls_beat(const struct arena *arena, uint32_t thread) {
    return workers_beat(arena, arena->worker_count + thread);
}

static const uint64_t *handshakes_beat(const struct arena *arena, uint32_t thread) {
    return &arena->handshakes->of_worker[thread].heartbeat;
}

static bool serve(struct instance *instance) {
    struct arena *arena = &instance->arena;
    struct error error;
    /* If another user is to write the log, it must be that user who makes it. */
    if ((instance->account.name == NULL && !log_check(&instance->settings.log, &error)) ||
        !state_dir_share(&instance->state, &instance->account, &error) ||
        !backing_open(arena, &instance->settings, &error) ||
        !notifier_open(&instance->notifier, arena->shared, instance->settings.service.beacon,
                       &error)) {
        log_line("%s", error.message);
        return false;
    }
    arena->shared->started = clock_ticks();
    arena->tombstones->is_loading = true;
    snapshot_publish(arena, &instance->settings);
    const struct child_role roles[CHILD_COUNT] = {
        {"data plane", "umbel-data", &arena->shared->dataplane, NULL, arena->worker_count,
         workers_beat, false, true, run_dataplane},
        {"control plane", "umbel-control", &arena->shared->control, NULL, 1, controls_beat, true,
         false, run_control},
        {"handshake service", "umbel-tls", &arena->shared->handshake_service,
         &arena->shared->wants_handshakes, arena->worker_count, handshakes_beat, false, false,
         run_handshakes},
    };
    bool stopped_on_request =
        supervise(arena, roles, &instance->notifier, &instance->relay, instance);
    if (arena->shared->has_opened_ports && instance->account.name != NULL)
        nics_tidy(&instance->settings);
    /* A data plane that died may have left a loan to settle, and systemd kills what outlives us. */
    if (!stopped_on_request) {
        struct hugepage_loan turn = hugepages_begin(true);
        hugepages_settle(&turn);
    }
    return stopped_on_request;
}

static bool claim_and_serve(struct instance *instance) {
    struct error error;
    if (!state_dir_claim(&instance->state, instance->settings.state_dir, &error)) {
        log_line("%s", error.message);
        return false;
    }
    bool stopped_on_request = serve(instance);
    state_dir_release(&instance->state);
    return stopped_on_request;
}

static void print_usage(FILE *to) {
    fputs("Usage: umbeld [-t] -c FILE\n\n"
          "Runs the Umbel HTTP cache in the foreground until SIGTERM. SIGHUP reloads FILE,\n"
          "and SIGUSR1 opens the access log again.\n\n"
          "  -c, --config FILE  The configuration; see umbelctl keys\n"
          "  -t, --test         Only check FILE\n"
          "      --probe NIC    Only print, as JSON, what DPDK says of the NIC at a PCI address\n"
          "  -h, --help         Show this\n"
          "  -V, --version      Show the version\n",
          to);
}

/* Exits if the arguments call for no more. */
static const char *parse_arguments(int count, char *words[], bool *only_test) {
    static const struct option options[] = {
        {"config", required_argument, NULL, 'c'}, {"test", no_argument, NULL, 't'},
        {"probe", required_argument, NULL, 'p'},  {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},      {0}};
    const char *path = NULL;
    int option;
    while ((option = getopt_long(count, words, "c:thV", options, NULL)) == 'c' || option == 't') {
        path = option == 'c' ? optarg : path;
        *only_test |= option == 't';
    }
    if (option == -1 && path != NULL && optind == count)
        return path;
    if (option == 'p')
        exit(print_probe(optarg));
    if (option == 'V')
        puts("umbeld " UMBEL_VERSION);
    else
        print_usage(option == 'h' ? stdout : stderr);
    exit(option == 'V' || option == 'h' ? EXIT_SUCCESS : EXIT_USAGE);
}

static bool check_credentials(const struct settings *settings, struct error *error) {
    struct credentials credentials;
    bool loaded = credentials_load(&credentials, &settings->trust, error);
    credentials_release(&credentials);
    return loaded;
}

static void warn(void *context, const char *message) {
    (void)context;
    log_line("warning: %s", message);
}

/* As the user that the planes become, who must be able to read all that a reload does. */
static bool finish_test(const struct instance *instance, struct error *error) {
    if (!privileges_allow(&instance->account, instance->config_path, R_OK))
        return fail(error, "%s cannot read %s, so a reload would fail", instance->account.name,
                    instance->config_path);
    if (instance->settings.sites.uses_tls && geteuid() == 0 &&
        !privileges_drop(&instance->account, KEEP_NONE, error))
        return false;
    return certificates_check_keys(&instance->settings, error);
}

int main(int count, char *words[]) {
    static struct instance instance;
    struct error error;
    bool only_test = false;
    log_set_tag("umbeld");
    instance.config_path = parse_arguments(count, words, &only_test);
    if (sodium_init() < 0)
        return EXIT_FAILURE;
    if (!config_load(instance.config_path, &instance.settings_buffer, &error) ||
        !check_credentials(&instance.settings, &error) ||
        (uses_overlay(&instance.settings) && !dht_is_installed(&error)) ||
        !privileges_find(instance.settings.privileges.user, &instance.account, &error) ||
        (only_test && !finish_test(&instance, &error))) {
        log_line("%s", error.message);
        return EXIT_FAILURE;
    }
    certificates_review(&instance.settings, clock_wall(), warn, NULL);
    if (only_test) {
        log_line("%s is valid", instance.config_path);
        return EXIT_SUCCESS;
    }
    supervisor_block_signals();
    place_process(&instance.settings);
    if (!log_relay_start(&instance.relay, &error)) {
        log_line("%s", error.message);
        return EXIT_FAILURE;
    }
    bool stopped_on_request = claim_and_serve(&instance);
    log_relay_stop(&instance.relay);
    return stopped_on_request ? EXIT_SUCCESS : EXIT_FAILURE;
}
