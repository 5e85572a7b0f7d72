#include "app/ctl/print.h"

#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define EXIT_USAGE 2
#define REPLY_TIMEOUT_SECONDS 15

static void print_usage(FILE *to) {
    fputs("Usage: umbelctl -s STATE_DIR/control.sock COMMAND [--json]\n\n"
          "Shows and tunes a running umbeld.\n\nCommands:\n",
          to);
    for (size_t i = 0; i < COMMAND_COUNT; i++)
        fprintf(to, "  %-7s%-11s%s\n", commands[i].name, commands[i].arguments,
                commands[i].summary);
    fputs("\nOptions:\n"
          "  -s, --socket PATH  The control socket, or its directory; default $UMBEL_SOCKET\n"
          "      --json         Print one JSON object, for scripts\n"
          "  -h, --help         Show this, or a command's own help\n"
          "  -V, --version      Show the version\n\n"
          "The exit status is 0 on success, 1 if the command failed, and 2 for a usage error.\n",
          to);
}

static void print_command_help(const struct command *command) {
    printf("Usage: umbelctl -s STATE_DIR/control.sock %s%s%s [--json]\n\n%s.\n%s\n", command->name,
           command->most > 0 ? " " : "", command->arguments, command->summary, command->details);
}

static bool put_request(struct builder *out, char *const words[], int count, struct error *error) {
    for (int i = 0; i < count; i++) {
        if (strpbrk(words[i], "\r\n") != NULL)
            return fail(error, "an argument has a line break in it");
        put_format(out, "%s%c", words[i][0] != '\0' ? words[i] : "\"\"",
                   i + 1 < count ? ' ' : '\n');
    }
    return !out->overflowed || fail(error, "the request is over 64 KiB");
}

static int connect_to(const char *path, struct error *error) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct builder name = BUILDER_ON(address.sun_path);
    struct stat status;
    bool is_directory = stat(path, &status) == 0 && S_ISDIR(status.st_mode);
    put_format(&name, "%s%s", path, is_directory ? "/" CLI_SOCKET_NAME : "");
    const struct timeval timeout = {.tv_sec = REPLY_TIMEOUT_SECONDS};
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
    errno = ENAMETOOLONG;
    if (!name.overflowed && connect(fd, (struct sockaddr *)&address, sizeof address) == 0)
        return fd;
    fail(error, "cannot connect to %s: %s; %s", path, strerror(errno),
         errno == EACCES ? "run as root, or join the socket's group"
                         : "is umbeld running with this state_dir?");
    close(fd);
    return -1;
}

/* The result, or NULL with `error` set. */
static json_t *ask(const char *path, struct text request, struct error *error) {
    int fd = connect_to(path, error);
    if (fd < 0)
        return NULL;
    send(fd, request.data, request.len, MSG_NOSIGNAL);
    FILE *stream = fdopen(fd, "r");
    json_t *reply = json_loadf(stream, JSON_DISABLE_EOF_CHECK, NULL);
    fclose(stream);
    json_t *result = json_incref(json_object_get(reply, "result"));
    const char *message = json_string_value(json_object_get(reply, "error"));
    if (result == NULL)
        fail(error, "%s", message != NULL ? message : "the control plane gave no answer");
    json_decref(reply);
    return result;
}

static int report(const struct error *error, bool json, int status) {
    log_line("%s", error->message);
    json_t *object = json ? json_pack("{ss}", "error", error->message) : NULL;
    if (object != NULL && json_dumpf(object, stdout, 0) == 0)
        putchar('\n');
    json_decref(object);
    return status;
}

static int run(const char *path, char *const words[], int count, bool json, bool help) {
    static char room[CLI_LINE_MAX];
    struct builder request = BUILDER_ON(room);
    struct error error;
    const struct command *command = command_named(text_of(words[0]), &error);
    if (command != NULL && help) {
        print_command_help(command);
        return EXIT_SUCCESS;
    }
    if (command == NULL || !command_takes(command, (unsigned)count - 1, &error) ||
        !put_request(&request, words, count, &error))
        return report(&error, json, EXIT_USAGE);
    if (path == NULL)
        return report(&(struct error){"name the socket with -s STATE_DIR/control.sock"}, json,
                      EXIT_USAGE);

    json_t *result = ask(path, built(&request), &error);
    if (result == NULL)
        return report(&error, json, EXIT_FAILURE);
    if (!json)
        print_result((enum command_id)(command - commands), result);
    else if (json_dumpf(result, stdout, JSON_INDENT(2)) == 0)
        putchar('\n');
    json_decref(result);
    return fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int count, char *words[]) {
    static const struct option options[] = {{"socket", required_argument, NULL, 's'},
                                            {"json", no_argument, NULL, 'j'},
                                            {"help", no_argument, NULL, 'h'},
                                            {"version", no_argument, NULL, 'V'},
                                            {0}};
    const char *path = getenv("UMBEL_SOCKET");
    bool json = false, help = false;
    log_set_tag("umbelctl");
    for (int option; (option = getopt_long(count, words, "s:hV", options, NULL)) != -1;) {
        if (option == 'V') {
            puts("umbelctl " UMBEL_VERSION);
            return EXIT_SUCCESS;
        }
        if (option == '?') {
            log_line("see umbelctl --help");
            return EXIT_USAGE;
        }
        path = option == 's' ? optarg : path;
        json |= option == 'j';
        help |= option == 'h';
    }
    if (optind < count && strcmp(words[optind], "help") == 0) {
        help = true;
        optind++;
    }
    if (optind < count)
        return run(path, words + optind, count - optind, json, help);
    print_usage(help ? stdout : stderr);
    return help ? EXIT_SUCCESS : EXIT_USAGE;
}
