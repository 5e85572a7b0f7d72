#include "control/http/get.h"

#include "cache/base/memory.h"

#include <curl/curl.h>
#include <event2/event.h>
#include <stdlib.h>

#define CONNECT_SECONDS 5L
#define SILENT_SECONDS 10L
#define WHOLE_SECONDS 300L

struct http_client {
    struct event_base *events;
    CURLM *multi;
    struct event *timer;
};

static void finish(CURL *handle, CURLcode result) {
    struct http_get *get;
    long sent, head;
    curl_easy_getinfo(handle, CURLINFO_PRIVATE, &get);
    curl_easy_getinfo(handle, CURLINFO_RESPONSE_CODE, &get->status);
    curl_easy_getinfo(handle, CURLINFO_REQUEST_SIZE, &sent);
    curl_easy_getinfo(handle, CURLINFO_HEADER_SIZE, &head);
    get->wire_bytes = (uint64_t)(sent + head) + get->body.len;
    get->too_large |= result == CURLE_FILESIZE_EXCEEDED;
    if (result != CURLE_OK) {
        get->status = 0;
        if (get->error.message[0] == '\0')
            fail(&get->error, "%s", curl_easy_strerror(result));
    }
    get->done(get);
}

static void on_event(evutil_socket_t fd, short what, void *argument) {
    struct http_client *client = argument;
    int left,
        ready = (what & EV_READ ? CURL_CSELECT_IN : 0) | (what & EV_WRITE ? CURL_CSELECT_OUT : 0);
    curl_multi_socket_action(client->multi, what & EV_TIMEOUT ? CURL_SOCKET_TIMEOUT : fd, ready,
                             &left);
    for (const CURLMsg *message; (message = curl_multi_info_read(client->multi, &left)) != NULL;)
        finish(message->easy_handle, message->data.result);
}

static int watch_socket(CURL *handle, curl_socket_t fd, int wanted, void *argument, void *event) {
    struct http_client *client = argument;
    (void)handle;
    if (event != NULL)
        event_free(event);
    event = NULL;
    if (wanted != CURL_POLL_REMOVE) {
        int what = EV_PERSIST | (wanted & CURL_POLL_IN ? EV_READ : 0) |
                   (wanted & CURL_POLL_OUT ? EV_WRITE : 0);
        event = event_new(client->events, fd, (short)what, on_event, client);
        event_add(event, NULL);
    }
    curl_multi_assign(client->multi, fd, event);
    return 0;
}

static int set_timer(CURLM *multi, long milliseconds, void *argument) {
    struct http_client *client = argument;
    (void)multi;
    if (milliseconds < 0)
        return evtimer_del(client->timer);
    return evtimer_add(client->timer,
                       (&(struct timeval){milliseconds / 1000, milliseconds % 1000 * 1000}));
}

struct http_client *http_client_create(struct event_base *events) {
    struct http_client *client = memory_zeroed(1, sizeof *client);
    client->events = events;
    return client;
}

/* Only when it is needed, as libcurl takes memory for TLS that we never use. */
static void start_curl(struct http_client *client) {
    client->multi = curl_multi_init();
    client->timer = evtimer_new(client->events, on_event, client);
    ASSERT(client->multi != NULL && client->timer != NULL);
    curl_multi_setopt(client->multi, CURLMOPT_SOCKETFUNCTION, watch_socket);
    curl_multi_setopt(client->multi, CURLMOPT_SOCKETDATA, client);
    curl_multi_setopt(client->multi, CURLMOPT_TIMERFUNCTION, set_timer);
    curl_multi_setopt(client->multi, CURLMOPT_TIMERDATA, client);
}

static size_t take_body(char *bytes, size_t one, size_t len, void *argument) {
    struct http_get *get = argument;
    (void)one;
    get->too_large = get->body.len + len > get->body_max;
    if (get->too_large)
        return 0;
    MAKE_ROOM(get->body.data, get->body.capacity, get->body.len + len);
    put(&get->body, (struct text){bytes, len});
    return len;
}

void http_get_start(struct http_client *client, struct http_get *get, const char *url,
                    const char *const fields[]) {
    if (client->multi == NULL)
        start_curl(client);
    _Static_assert(sizeof get->error.message >= CURL_ERROR_SIZE, "libcurl writes to it");
    CURL *handle = curl_easy_init();
    ASSERT(handle != NULL);
    *get = (struct http_get){
        .body_max = get->body_max, .done = get->done, .handle = handle, .client = client};
    for (; *fields != NULL; fields++)
        get->fields = curl_slist_append(get->fields, *fields);
    curl_easy_setopt(handle, CURLOPT_URL, url);
    curl_easy_setopt(handle, CURLOPT_PROXY, ""); /* whatever the environment says */
    curl_easy_setopt(handle, CURLOPT_HTTPHEADER, get->fields);
    curl_easy_setopt(handle, CURLOPT_USERAGENT, "umbel/" UMBEL_VERSION);
    curl_easy_setopt(handle, CURLOPT_FORBID_REUSE, 1L);
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT, CONNECT_SECONDS);
    curl_easy_setopt(handle, CURLOPT_LOW_SPEED_LIMIT, 1L);
    curl_easy_setopt(handle, CURLOPT_LOW_SPEED_TIME, SILENT_SECONDS);
    curl_easy_setopt(handle, CURLOPT_TIMEOUT, WHOLE_SECONDS);
    curl_easy_setopt(handle, CURLOPT_MAXFILESIZE_LARGE, (curl_off_t)get->body_max);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, take_body);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, get);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, get->error.message);
    curl_easy_setopt(handle, CURLOPT_PRIVATE, get);
    curl_multi_add_handle(client->multi, handle);
}

struct text http_get_field(const struct http_get *get, const char *name) {
    struct curl_header *field;
    return curl_easy_header(get->handle, name, 0, CURLH_HEADER, -1, &field) == CURLHE_OK
               ? text_of(field->value)
               : TEXT("");
}

void http_get_release(struct http_get *get) {
    if (!http_get_is_running(get))
        return;
    curl_multi_remove_handle(get->client->multi, get->handle);
    curl_easy_cleanup(get->handle);
    curl_slist_free_all(get->fields);
    free(get->body.data);
    get->handle = get->fields = NULL;
    get->body = (struct builder){0};
}
