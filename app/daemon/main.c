#include "app/daemon/backing.h"
#include "app/daemon/nics.h"
#include "app/daemon/placement.h"
#include "app/daemon/probe.h"
#include "app/daemon/state_dir.h"
#include "app/daemon/supervisor.h"
#include "app/exit_status.h"
#include "cache/arena/snapshot.h"
#include "cache/base/clock.h"
#include "cache/store/tombstones.h"
#include "control/config/config.h"
#include "control/control.h"
#include "control/log/writer.h"
#include "control/overlay/dht_process.h"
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

static bool serve(struct instance *instance) {
    struct arena *arena = &instance->arena;
    struct error error;
    place_process(&instance->settings);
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
        {"data plane", "umbel-data", &arena->shared->dataplane, 0, arena->worker_count, false,
         run_dataplane},
        {"control plane", "umbel-control", &arena->shared->control, arena->worker_count, 1, true,
         run_control},
    };
    bool stopped_on_request = supervise(arena, roles, &instance->notifier, instance);
    if (arena->shared->has_opened_ports && instance->account.name != NULL)
        nics_tidy(&instance->settings);
    /* A data plane that died may have left a loan to settle, and systemd kills what outlives us. */
    if (!stopped_on_request) {
        struct hugepage_loan turn = hugepages_begin(true);
        hugepages_settle(&turn);
    }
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
        !privileges_find(instance.settings.privileges.user, &instance.account, &error)) {
        log_line("%s", error.message);
        return EXIT_FAILURE;
    }
    if (only_test && !privileges_allow(&instance.account, instance.config_path, R_OK)) {
        log_line("%s cannot read %s, so a reload would fail", instance.account.name,
                 instance.config_path);
        return EXIT_FAILURE;
    }
    if (only_test) {
        log_line("%s is valid", instance.config_path);
        return EXIT_SUCCESS;
    }
    supervisor_block_signals();
    if (!state_dir_claim(&instance.state, instance.settings.state_dir, &error)) {
        log_line("%s", error.message);
        return EXIT_FAILURE;
    }
    bool stopped_on_request = serve(&instance);
    state_dir_release(&instance.state);
    return stopped_on_request ? EXIT_SUCCESS : EXIT_FAILURE;
}
