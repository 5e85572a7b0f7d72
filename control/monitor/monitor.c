#include "control/monitor/monitor.h"

#include "cache/base/clock.h"
#include "cache/base/memory.h"
#include "cache/base/rate.h"
#include "control/monitor/metrics.h"
#include "control/net/socket_address.h"
#include "control/net/socket_options.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <stdlib.h>
#include <unistd.h>

#define BACKLOG 128
#define LIFETIME_SECONDS 5
#define HEADER_BYTES_MAX (16 * KIB)
/* Each request has its own connection, so with the lifetime this also bounds how many are open. */
#define CONNECTIONS_PER_SECOND 50
#define POLICY                                                                       \
    "default-src 'none'; connect-src 'self'; script-src 'unsafe-inline'; style-src " \
    "'unsafe-inline'"

extern const char status_page_start[], status_page_end[];

struct monitor {
    struct monitor_source *source;
    struct evhttp *http;
    struct evconnlistener *listener;
    struct event *reopening;
    struct rate connections;
};

static int add_json(const char *bytes, size_t len, void *out) {
    return evbuffer_add(out, bytes, len);
}

/* Returns the type, or NULL if there is no such page. */
static const char *put_page(struct evbuffer *out, struct monitor_source *source, const char *path) {
    if (strcmp(path, "/metrics") == 0) {
        put_metrics(out, source);
        return "text/plain; version=0.0.4; charset=utf-8";
    }
    if (strcmp(path, "/status.json") == 0) {
        json_t *overview = source->overview(source);
        json_dump_callback(overview, add_json, out, JSON_COMPACT);
        json_decref(overview);
        return "application/json";
    }
    if (strcmp(path, "/") != 0)
        return NULL;
    evbuffer_add(out, status_page_start, (size_t)(status_page_end - status_page_start));
    return "text/html; charset=utf-8";
}

static void on_request(struct evhttp_request *request, void *argument) {
    struct monitor *monitor = argument;
    struct evkeyvalq *fields = evhttp_request_get_output_headers(request);
    struct evbuffer *body = evhttp_request_get_output_buffer(request);
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
    const char *type = put_page(body, monitor->source, path != NULL ? path : "");
    if (type == NULL)
        evbuffer_add_printf(body, "There is only /, /metrics and /status.json.\n");
    evhttp_add_header(fields, "Content-Type", type != NULL ? type : "text/plain");
    evhttp_add_header(fields, "Content-Security-Policy", POLICY);
    evhttp_add_header(fields, "X-Content-Type-Options", "nosniff");
    evhttp_add_header(fields, "Cache-Control", "no-store");
    evhttp_add_header(fields, "Connection", "close");
    evhttp_send_reply(request, type != NULL ? HTTP_OK : HTTP_NOTFOUND, NULL, NULL);
}

static void on_reopening(evutil_socket_t unused, short what, void *monitor) {
    (void)unused, (void)what;
    evconnlistener_enable(((struct monitor *)monitor)->listener);
}

/* evhttp's own time-out starts again with each byte. If it has let go already, this only closes. */
static void on_end_of_life(evutil_socket_t unused, short what, void *stream) {
    (void)unused, (void)what;
    bufferevent_trigger_event(stream, BEV_EVENT_TIMEOUT | BEV_EVENT_READING, 0);
    bufferevent_decref(stream);
}

/* Past the rate, newcomers wait in the kernel's queue. */
static struct bufferevent *on_connection(struct event_base *events, void *argument) {
    struct monitor *monitor = argument;
    if (!rate_allows(&monitor->connections, clock_ticks())) {
        evconnlistener_disable(monitor->listener);
        evtimer_add(monitor->reopening, (&(struct timeval){.tv_usec = 100 * MILLISECOND}));
    }
    struct bufferevent *stream = bufferevent_socket_new(events, -1, BEV_OPT_CLOSE_ON_FREE);
    bufferevent_setwatermark(stream, EV_READ, 0, 2 * HEADER_BYTES_MAX);
    bufferevent_incref(stream);
    event_base_once(events, -1, EV_TIMEOUT, on_end_of_life, stream,
                    &(struct timeval){.tv_sec = LIFETIME_SECONDS});
    return stream;
}

static struct monitor *serve_on(struct evconnlistener *listener, struct monitor_source *source) {
    struct monitor *monitor = memory_zeroed(1, sizeof *monitor);
    *monitor = (struct monitor){source,
                                evhttp_new(source->events),
                                listener,
                                evtimer_new(source->events, on_reopening, monitor),
                                {CONNECTIONS_PER_SECOND, 0}};
    evhttp_bind_listener(monitor->http, listener);
    evhttp_set_allowed_methods(monitor->http, EVHTTP_REQ_GET);
    evhttp_set_max_headers_size(monitor->http, HEADER_BYTES_MAX);
    evhttp_set_max_body_size(monitor->http, 0);
    evhttp_set_bevcb(monitor->http, on_connection, monitor);
    evhttp_set_gencb(monitor->http, on_request, monitor);
    return monitor;
}

static void share_port(int fd, bool shares) {
    set_socket_option(fd, SOL_SOCKET, SO_REUSEPORT, shares);
}

/* Our `old` socket, if any, may have the same port. The host port gets its address only once we
 * run. */
static int listen_beside(int old, const struct settings *settings, struct error *error) {
    union socket_address address = socket_address_of(&settings->metrics.listen);
    int fd = socket(address.any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    bool may_come_later = settings->host.device[0] != '\0';
    evutil_make_listen_socket_reuseable(fd);
    set_socket_option(fd, IPPROTO_IP, IP_FREEBIND, may_come_later);
    if (old >= 0) {
        share_port(old, true);
        share_port(fd, true);
    }
    bool listens = (fd >= 0 && bind(fd, &address.any, socket_address_size(&address)) == 0 &&
                    listen(fd, BACKLOG) == 0) ||
                   fail(error, "metrics.listen: cannot listen on the kernel's %s: %s",
                        endpoint_name(&settings->metrics.listen).string,
                        strerror(fd >= 0 ? errno : EAFNOSUPPORT));
    share_port(fd, false);
    if (old >= 0)
        share_port(old, false);
    if (!listens && fd >= 0)
        close(fd);
    return listens ? fd : -1;
}

bool monitor_may_listen(const struct settings *settings, struct error *error) {
    if (settings->metrics.listen.port == 0)
        return true;
    int fd = listen_beside(-1, settings, error);
    return fd >= 0 && close(fd) == 0;
}

bool monitor_open(struct monitor_source *source, const struct settings *settings,
                  struct monitor **monitor, struct error *error) {
    int old = *monitor != NULL ? evconnlistener_get_fd((*monitor)->listener) : -1;
    *monitor = NULL;
    if (settings->metrics.listen.port == 0)
        return true;
    int fd = listen_beside(old, settings, error);
    if (fd < 0)
        return false;
    *monitor = serve_on(evconnlistener_new(source->events, NULL, NULL,
                                           LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd),
                        source);
    return true;
}

void monitor_close(struct monitor *monitor) {
    if (monitor == NULL)
        return;
    evhttp_free(monitor->http);
    event_free(monitor->reopening);
    free(monitor);
}
