#include "control/cli/server.h"

#include "cache/base/clock.h"
#include "control/cli/handlers.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/listener.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define CLI_CLIENTS_MAX 256
#define CLIENT_TIMEOUT_SECONDS 10

/* A space now and then keeps a waiting client from timing out, and shows whether it has gone. */
#define KEEP_ALIVE_EVERY (500 * MILLISECOND)

struct waiting {
    struct link link;
    struct control *control;
    struct bufferevent *client;
    json_t *result;
    struct deferral deferral;
    tick_t heard_at;
};

static unsigned client_count;
static struct deferral deferred;
static struct list waiting_clients = {{&waiting_clients.ends, &waiting_clients.ends}};

void defer_reply(struct deferral deferral) {
    deferred = deferral;
    deferred.since = clock_ticks();
}

int cli_listen(const char *path, struct error *error) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    unlink(path);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    mode_t usual = umask(0117);
    bool bound = bind(fd, (struct sockaddr *)&address, sizeof address) == 0;
    umask(usual);
    if (bound && listen(fd, CLI_CLIENTS_MAX) == 0)
        return fd;
    fail(error, "cannot listen on %s: %s", path, strerror(errno));
    close(fd);
    return -1;
}

static json_t *execute(struct control *control, struct text line, struct error *error) {
#define AS_HANDLER(name, ...) handle_##name,
    static handler_fn *const handlers[] = {CLI_COMMANDS(AS_HANDLER)};
    line = text_trim(line);
    const struct command *command = command_named(text_cut(&line, ' '), error);
    if (command == NULL)
        return NULL;
    if (command >= commands + COUNT_OF(handlers)) {
        fail(error, "%s is done by umbelctl, and not in one request", command->name);
        return NULL;
    }
    struct text arguments[CLI_ARGUMENTS_MAX] = {TEXT_INIT(""), TEXT_INIT(""), TEXT_INIT("")};
    unsigned count = 0;
    for (; count < command->most && (line = text_trim(line)).len > 0; count++)
        arguments[count] = text_cut(&line, count + 1 < command->most ? ' ' : '\n');
    if (!command_takes(command, count + (line.len > 0), error))
        return NULL;
    return handlers[command - commands](control, arguments, error);
}

static void hang_up(struct bufferevent *client, void *unused) {
    (void)unused;
    bufferevent_free(client);
    client_count--;
}

static void on_trouble(struct bufferevent *client, short what, void *unused) {
    (void)what;
    hang_up(client, unused);
}

static void reply(struct bufferevent *client, json_t *result, const struct error *error) {
    json_t *envelope = result != NULL
                           ? json_pack("{so}", "result", result)
                           : json_pack("{so}", "error", json_text(text_of(error->message)));
    char *line = json_dumps(envelope, JSON_COMPACT);
    ASSERT(line != NULL);
    evbuffer_add_printf(bufferevent_get_output(client), "%s\n", line);
    free(line);
    json_decref(envelope);
    bufferevent_disable(client, EV_READ);
    bufferevent_setcb(client, NULL, hang_up, on_trouble, NULL);
}

static void forget(struct waiting *waiting) {
    list_remove(&waiting->link);
    json_decref(waiting->result);
    free(waiting);
}

static void on_gone(struct bufferevent *client, short what, void *argument) {
    struct waiting *waiting = argument;
    if (waiting->deferral.abandon != NULL)
        waiting->deferral.abandon(waiting->control, &waiting->deferral);
    forget(waiting);
    on_trouble(client, what, NULL);
}

void cli_tick(struct control *control) {
    LIST_EACH(waiting, &waiting_clients, struct waiting, link) {
        struct error error;
        enum reply_state state =
            waiting->deferral.poll(control, &waiting->deferral, waiting->result, &error);
        if (state != REPLY_PENDING) {
            reply(waiting->client, state == REPLY_DONE ? json_incref(waiting->result) : NULL,
                  &error);
            forget(waiting);
        } else if (clock_ticks() - waiting->heard_at > KEEP_ALIVE_EVERY) {
            bufferevent_write(waiting->client, " ", 1);
            waiting->heard_at = clock_ticks();
        }
    }
}

static void serve_line(struct control *control, struct bufferevent *client, struct text line) {
    struct error error;
    deferred.poll = NULL;
    json_t *result = execute(control, line, &error);
    if (deferred.poll == NULL) {
        reply(client, result, &error);
        return;
    }
    struct waiting *waiting = memory_zeroed(1, sizeof *waiting);
    *waiting = (struct waiting){.control = control,
                                .client = client,
                                .result = result,
                                .deferral = deferred,
                                .heard_at = deferred.since};
    list_append(&waiting_clients, &waiting->link);
    bufferevent_disable(client, EV_READ);
    bufferevent_setcb(client, NULL, NULL, on_gone, waiting);
    cli_tick(control);
}

static void on_readable(struct bufferevent *client, void *control) {
    struct evbuffer *input = bufferevent_get_input(client);
    struct error error;
    size_t len;
    char *line = evbuffer_readln(input, &len, EVBUFFER_EOL_CRLF);
    if (line != NULL) {
        serve_line(control, client, (struct text){line, len});
        free(line);
    } else if (evbuffer_get_length(input) >= CLI_LINE_MAX) {
        fail(&error, "the request is over 64 KiB");
        reply(client, NULL, &error);
    }
}

static void on_accept(struct evconnlistener *listener, evutil_socket_t fd, struct sockaddr *from,
                      int from_len, void *control) {
    (void)from, (void)from_len;
    if (client_count >= CLI_CLIENTS_MAX) {
        const struct text busy = TEXT("{\"error\":\"too many clients are connected\"}\n");
        send(fd, busy.data, busy.len, MSG_NOSIGNAL);
        close(fd);
        return;
    }
    struct bufferevent *client =
        bufferevent_socket_new(evconnlistener_get_base(listener), fd, BEV_OPT_CLOSE_ON_FREE);
    const struct timeval timeout = {.tv_sec = CLIENT_TIMEOUT_SECONDS};
    client_count++;
    bufferevent_set_timeouts(client, &timeout, &timeout);
    bufferevent_setwatermark(client, EV_READ, 0, CLI_LINE_MAX);
    bufferevent_setcb(client, on_readable, NULL, on_trouble, control);
    bufferevent_enable(client, EV_READ);
}

void cli_serve(struct control *control, int listening) {
    struct evconnlistener *listener =
        evconnlistener_new(control->events, on_accept, control, 0, 0, listening);
    ASSERT(listener != NULL);
}
