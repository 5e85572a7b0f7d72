#include "app/daemon/backing.h"
#include "app/daemon/placement.h"
#include "app/daemon/state_dir.h"
#include "app/daemon/supervisor.h"
#include "app/exit_status.h"
#include "app/host/hugepages.h"
#include "app/host/privileges.h"
#include "cache/base/clock.h"
#include "control/config/config.h"
#include "control/control.h"
#include "control/log/writer.h"
#include "control/trust/credentials.h"
#include "dataplane/port/dataplane.h"
#include "dataplane/port/eal.h"
#include "dataplane/port/firmware.h"

#include <getopt.h>
#include <sodium.h>
#include <unistd.h>

struct instance {
    const char *config_path;
    struct settings settings; /* as first read; the running ones are in the arena */
    struct state_dir state;
    struct arena arena;
    struct account_ids account;
    struct herald herald;
};

static bool run_dataplane(void *context, struct error *error) {
    const struct instance *instance = context;
    close(instance->state.cli_socket);
    struct hugepage_loan loan;
    bool wanted = instance->settings.cache.hugepages != HUGEPAGES_OFF;
    bool huge = wanted && hugepages_borrow(&loan, eal_memory_needed(&instance->settings),
                                           instance->arena.board->dataplane.restarts > 0, error);
    if (wanted && !huge)
        log_line("packet buffers are in ordinary memory: %s", error->message);
    struct dataplane *dataplane = dataplane_open(&instance->arena, huge, error);
    if (wanted)
        hugepages_settle(&loan);
    instance->arena.board->has_opened_ports |= dataplane != NULL;
    if (dataplane == NULL || !privileges_drop(&instance->account, error))
        return false;
    dataplane_run(dataplane);
    return true;
}

static bool run_control(void *context, struct error *error) {
    const struct instance *instance = context;
    bool is_first = instance->arena.board->control.restarts == 0;
    return privileges_drop(&instance->account, error) &&
           (!is_first || instance->account.name == NULL ||
            log_check(&instance->settings.log, error)) &&
           control_run(&instance->arena, instance->config_path, instance->state.cli_socket, error);
}

/* A data plane without privileges cannot take its XDP programs off. */
static void tidy_ports(const struct instance *instance) {
    const struct settings *settings = &instance->settings;
    for (uint32_t i = 0; instance->account.name != NULL && i < settings->ports.count; i++)
        if (settings->ports.each[i].device.driver == DRIVER_AF_XDP)
            firmware_clear_remains(settings->ports.each[i].device.name, true);
}

static bool serve(struct instance *instance) {
    struct arena *arena = &instance->arena;
    struct error error;
    place_process(&instance->settings);
    /* If another user is to write the log, it must be that user who makes it. */
    if ((instance->account.name == NULL && !log_check(&instance->settings.log, &error)) ||
        !state_dir_share(&instance->state, &instance->account, &error) ||
        !backing_open(arena, &instance->settings, &error) ||
        !herald_open(&instance->herald, arena->board, instance->settings.service.beacon, &error)) {
        log_line("%s", error.message);
        return false;
    }
    arena->board->started = clock_ticks();
    PUBLISH(&arena->board->settings, &instance->settings);
    const struct child_role roles[CHILD_COUNT] = {
        {"data plane", "umbel-data", &arena->board->dataplane, 0, arena->worker_count, false,
         run_dataplane},
        {"control plane", "umbel-control", &arena->board->control, arena->worker_count, 1, true,
         run_control},
    };
    bool stopped_on_request = supervise(arena, roles, &instance->herald, instance);
    if (arena->board->has_opened_ports)
        tidy_ports(instance);
    return stopped_on_request;
}

static void print_usage(FILE *to) {
    fputs("Usage: umbeld [-t] -c FILE\n\n"
          "Runs the Umbel HTTP cache in the foreground until SIGTERM. SIGHUP reloads FILE,\n"
          "and SIGUSR1 opens the access log again.\n\n"
          "  -c, --config FILE  The configuration; see umbelctl keys\n"
          "  -t, --test         Only check FILE\n"
          "  -h, --help         Show this\n"
          "  -V, --version      Show the version\n",
          to);
}

/* Exits if the arguments call for no more. */
static const char *parse_arguments(int count, char *words[], bool *only_test) {
    static const struct option options[] = {{"config", required_argument, NULL, 'c'},
                                            {"test", no_argument, NULL, 't'},
                                            {"help", no_argument, NULL, 'h'},
                                            {"version", no_argument, NULL, 'V'},
                                            {0}};
    const char *path = NULL;
    int option;
    while ((option = getopt_long(count, words, "c:thV", options, NULL)) == 'c' || option == 't') {
        path = option == 'c' ? optarg : path;
        *only_test |= option == 't';
    }
    if (option == -1 && path != NULL && optind == count)
        return path;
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
    if (!config_load(instance.config_path, &instance.settings, &error) ||
        !check_credentials(&instance.settings, &error) ||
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
