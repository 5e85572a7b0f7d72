#include "app/ctl/command_line.h"

#include "app/ctl/ask.h"
#include "app/ctl/shell.h"
#include "app/exit_status.h"
#include "control/config/values.h"

#include <getopt.h>
#include <unistd.h>

static const struct composite {
    command_fn *run;
    bool needs_no_socket;
    command_fn *is_understood; /* optional */
} composites[COMMAND_COUNT] = {
    [COMMAND_connections] = {.run = list_connections},
    [COMMAND_capture] = {.run = capture_traffic},
    [COMMAND_disk] = {.run = manage_disks, .is_understood = disk_is_understood},
    [COMMAND_overlay] = {.run = show_overlay, .is_understood = overlay_is_understood},
    [COMMAND_drain] = {.run = drain},
    [COMMAND_top] = {.run = show_top},
    [COMMAND_keys] = {.run = list_keys, .needs_no_socket = true},
    [COMMAND_doctor] = {.run = examine_machine, .needs_no_socket = true},
    [COMMAND_init] = {.run = write_first_config, .needs_no_socket = true},
    [COMMAND_import_squid] = {.run = import_squid, .needs_no_socket = true},
    [COMMAND_purge] = {.run = purge, .is_understood = purge_is_understood},
    [COMMAND_prefetch] = {.run = prefetch_urls},
    [COMMAND_digest] = {.run = inspect_digest, .needs_no_socket = true},
    [COMMAND_trust] = {.run = manage_trust,
                       .needs_no_socket = true,
                       .is_understood = trust_is_understood},
};

static void print_usage(FILE *to) {
    fputs("Usage: umbelctl [-s STATE_DIR/control.sock] COMMAND [--json]\n\n"
          "Shows and tunes a running umbeld. With no command, on a terminal, it is a "
          "shell.\n\nCommands:\n",
          to);
    for (size_t i = 0; i < COMMAND_COUNT; i++)
        if (commands[i].summary != NULL)
            fprintf(to, "  %-14s%-17s%s\n", commands[i].name, commands[i].arguments,
                    commands[i].summary);
    fputs("\nOptions:\n"
          "  -s, --socket PATH  The control socket, or its directory; default $UMBEL_SOCKET,\n"
          "                     or that of " USUAL_CONFIG "\n"
          "      --json         Print one JSON object, for scripts\n"
          "      --count N      Stop after N connections, frames or screens\n"
          "      --seconds N    Stop a capture, or the wait of drain, after N seconds\n"
          "      --rate SIZE    Prefetch so many bytes a second, as in 50M\n"
          "      --port PORT    Prefetch, or find, for the listener on that port\n"
          "      --site NAME    Purge within that site\n"
          "      --tag TAG      Purge the site's objects that have that tag\n"
          "      --all          Purge all of the site's objects\n"
          "      --soft         Make them stale, so that they are revalidated\n"
          "      --everywhere   Purge in the pool, in the overlay and at HTCP peers too\n"
          "      --markdown     Print the keys as the reference page\n"
          "      --progress     Show a progress bar also if standard error is no terminal\n"
          "  -h, --help         Show this, or a command's own help\n"
          "  -V, --version      Show the version\n\n"
          "The exit status is 0 on success, 1 if the command failed, and 2 for a usage error.\n",
          to);
}

static void print_command_help(const struct command *command) {
    printf("Usage: umbelctl %s%s%s%s [--json]\n\n%s.\n%s\n",
           composites[command - commands].needs_no_socket ? "" : "-s STATE_DIR/control.sock ",
           command->name, command->most > 0 ? " " : "", command->arguments, command->summary,
           command->details);
}

static int report(const struct error *error, bool json, int status) {
    log_line("%s", error->message);
    json_t *object = json ? json_pack("{ss}", "error", error->message) : NULL;
    if (object != NULL && json_dumpf(object, stdout, 0) == 0)
        putchar('\n');
    json_decref(object);
    return status;
}

static int run(const struct invocation *invocation, bool help) {
    struct error error = {"name the socket with -s STATE_DIR/control.sock"};
    const struct command *command = command_named(text_of(invocation->words[0]), &error);
    if (command != NULL && command->summary != NULL && help) {
        print_command_help(command);
        return EXIT_SUCCESS;
    }
    if (command == NULL || !command_takes(command, (unsigned)invocation->word_count - 1, &error))
        return report(&error, invocation->json, EXIT_USAGE);
    enum command_id id = (enum command_id)(command - commands);
    const struct composite *composite = &composites[id];
    if (id != COMMAND_purge && (invocation->site != NULL || invocation->tag != NULL ||
                                invocation->all || invocation->soft)) {
        fail(&error, "only purge takes --site, --tag, --all and --soft");
        return report(&error, invocation->json, EXIT_USAGE);
    }
    if ((invocation->socket == NULL && !composite->needs_no_socket) ||
        (composite->is_understood != NULL && !composite->is_understood(invocation, &error)))
        return report(&error, invocation->json, EXIT_USAGE);
    if (!(composite->run != NULL
              ? composite->run(invocation, &error)
              : ask_and_print(invocation, id, (const char *const *)invocation->words,
                              invocation->word_count, &error)))
        return error.message[0] != '\0' ? report(&error, invocation->json, EXIT_FAILURE)
                                        : EXIT_FAILURE;
    return fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

static bool read_limit(const char *name, const char *given, uint64_t *limit) {
    if (text_to_number(text_of(given), limit) && *limit > 0 && *limit <= UINT32_MAX)
        return true;
    log_line("%s: expected a number above 0, but found \"%s\"", name, given);
    return false;
}

static bool read_once(const char *name, const char *given, const char **value) {
    bool is_sound = *value == NULL && text_trim(text_of(given)).len > 0;
    if (!is_sound)
        log_line("%s: expected it once, and not empty", name);
    *value = given;
    return is_sound;
}

static bool read_rate(const char *given, uint64_t *rate) {
    static const struct config_key key = {
        .type = VALUE_SIZE, .size = sizeof *rate, .min = KIB, .max = 1024 * GIB};
    struct error error;
    if (value_parse(&key, text_of(given), rate, &error))
        return true;
    log_line("--rate: %s", error.message);
    return false;
}

int run_command_line(int count, char *words[], const char *socket, bool may_open_shell) {
    static const struct option options[] = {
        {"socket", required_argument, NULL, 's'}, {"json", no_argument, NULL, 'j'},
        {"count", required_argument, NULL, 'n'},  {"seconds", required_argument, NULL, 't'},
        {"rate", required_argument, NULL, 'r'},   {"port", required_argument, NULL, 'p'},
        {"progress", no_argument, NULL, 'b'},     {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},      {"everywhere", no_argument, NULL, 'e'},
        {"markdown", no_argument, NULL, 'm'},     {"site", required_argument, NULL, 'S'},
        {"tag", required_argument, NULL, 'T'},    {"all", no_argument, NULL, 'a'},
        {"soft", no_argument, NULL, 'f'},         {0}};
    struct invocation invocation = {.socket = socket, .progress = isatty(STDERR_FILENO)};
    bool help = false;
    optind = 0; /* for the shell's next line */
    for (int option; (option = getopt_long(count, words, "s:hV", options, NULL)) != -1;) {
        if (option == 'V') {
            puts("umbelctl " UMBEL_VERSION);
            return EXIT_SUCCESS;
        }
        if (option == '?' || (option == 'n' && !read_limit("--count", optarg, &invocation.count)) ||
            (option == 't' && !read_limit("--seconds", optarg, &invocation.seconds)) ||
            (option == 'p' && !read_limit("--port", optarg, &invocation.port)) ||
            (option == 'S' && !read_once("--site", optarg, &invocation.site)) ||
            (option == 'T' && !read_once("--tag", optarg, &invocation.tag)) ||
            (option == 'r' && !read_rate(optarg, &invocation.rate))) {
            log_line("see umbelctl --help");
            return EXIT_USAGE;
        }
        invocation.socket = option == 's' ? optarg : invocation.socket;
        invocation.json |= option == 'j';
        invocation.progress |= option == 'b';
        invocation.everywhere |= option == 'e';
        invocation.markdown |= option == 'm';
        invocation.all |= option == 'a';
        invocation.soft |= option == 'f';
        help |= option == 'h';
    }
    if (optind < count && strcmp(words[optind], "help") == 0) {
        help = true;
        optind++;
    }
    invocation.words = words + optind;
    invocation.word_count = count - optind;
    if (invocation.word_count > 0)
        return run(&invocation, help);
    if (may_open_shell && !help)
        return run_shell(invocation.socket);
    print_usage(help ? stdout : stderr);
    return help ? EXIT_SUCCESS : EXIT_USAGE;
}
