#include "app/ctl/ask.h"

#include "app/ctl/print/result.h"

#include <errno.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define REPLY_TIMEOUT_SECONDS 15

static bool put_request(struct builder *out, const char *const words[], int count,
                        struct error *error) {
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

/* With a time-out on the socket, a signal that is handled interrupts the read even so. */
static size_t read_reply(void *buffer, size_t size, void *fd) {
    return (size_t)TEMP_FAILURE_RETRY(read(*(int *)fd, buffer, size));
}

json_t *ask(const char *socket_path, const char *const words[], int count, struct error *error) {
    char room[CLI_LINE_MAX];
    struct builder request = BUILDER_ON(room);
    int fd = put_request(&request, words, count, error) ? connect_to(socket_path, error) : -1;
    if (fd < 0)
        return NULL;
    send(fd, request.data, request.len, MSG_NOSIGNAL);
    json_t *reply = json_load_callback(read_reply, &fd, JSON_DISABLE_EOF_CHECK, NULL);
    close(fd);
    json_t *result = json_incref(json_object_get(reply, "result"));
    const char *message = string_at(reply, "error");
    if (result == NULL)
        fail(error, "%s", message != NULL ? message : "the control plane gave no answer");
    json_decref(reply);
    return result;
}

bool ask_and_print(const struct invocation *invocation, enum command_id command,
                   const char *const words[], int count, struct error *error) {
    json_t *result = ask(invocation->socket, words, count, error);
    if (result == NULL)
        return false;
    print_result(command, result, invocation->json);
    json_decref(result);
    return true;
}
