#include "control/http/fetch.h"

#include "cache/base/memory.h"

#include <curl/curl.h>
#include <event2/event.h>
#include <stdlib.h>

#define CONNECT_SECONDS 5L
#define SILENT_SECONDS 10L
#define WHOLE_SECONDS 300L

struct fetcher {
    struct event_base *events;
    CURLM *multi;
    struct event *timer;
};

static void finish(CURL *handle, CURLcode result) {
    struct fetch *fetch;
    long sent, head;
    curl_easy_getinfo(handle, CURLINFO_PRIVATE, &fetch);
    curl_easy_getinfo(handle, CURLINFO_RESPONSE_CODE, &fetch->status);
    curl_easy_getinfo(handle, CURLINFO_REQUEST_SIZE, &sent);
    curl_easy_getinfo(handle, CURLINFO_HEADER_SIZE, &head);
    fetch->wire_bytes = (uint64_t)(sent + head) + fetch->body.len;
    fetch->too_large |= result == CURLE_FILESIZE_EXCEEDED;
    if (result != CURLE_OK) {
        fetch->status = 0;
        if (fetch->error.message[0] == '\0')
            fail(&fetch->error, "%s", curl_easy_strerror(result));
    }
    fetch->done(fetch);
}

static void on_event(evutil_socket_t fd, short what, void *argument) {
    struct fetcher *fetcher = argument;
    int left,
        ready = (what & EV_READ ? CURL_CSELECT_IN : 0) | (what & EV_WRITE ? CURL_CSELECT_OUT : 0);
    curl_multi_socket_action(fetcher->multi, what & EV_TIMEOUT ? CURL_SOCKET_TIMEOUT : fd, ready,
                             &left);
    for (const CURLMsg *message; (message = curl_multi_info_read(fetcher->multi, &left)) != NULL;)
        finish(message->easy_handle, message->data.result);
}

static int watch_socket(CURL *handle, curl_socket_t fd, int wanted, void *argument, void *event) {
    struct fetcher *fetcher = argument;
    (void)handle;
    if (event != NULL)
        event_free(event);
    event = NULL;
    if (wanted != CURL_POLL_REMOVE) {
        int what = EV_PERSIST | (wanted & CURL_POLL_IN ? EV_READ : 0) |
                   (wanted & CURL_POLL_OUT ? EV_WRITE : 0);
        event = event_new(fetcher->events, fd, (short)what, on_event, fetcher);
        event_add(event, NULL);
    }
    curl_multi_assign(fetcher->multi, fd, event);
    return 0;
}

static int set_timer(CURLM *multi, long milliseconds, void *argument) {
    struct fetcher *fetcher = argument;
    (void)multi;
    if (milliseconds < 0)
        return evtimer_del(fetcher->timer);
    return evtimer_add(fetcher->timer,
                       (&(struct timeval){milliseconds / 1000, milliseconds % 1000 * 1000}));
}

struct fetcher *fetcher_create(struct event_base *events) {
    struct fetcher *fetcher = memory_zeroed(1, sizeof *fetcher);
    fetcher->events = events;
    return fetcher;
}

/* Only when it is needed, as libcurl takes memory for TLS that we never use. */
static void start_curl(struct fetcher *fetcher) {
    fetcher->multi = curl_multi_init();
    fetcher->timer = evtimer_new(fetcher->events, on_event, fetcher);
    ASSERT(fetcher->multi != NULL && fetcher->timer != NULL);
    curl_multi_setopt(fetcher->multi, CURLMOPT_SOCKETFUNCTION, watch_socket);
    curl_multi_setopt(fetcher->multi, CURLMOPT_SOCKETDATA, fetcher);
    curl_multi_setopt(fetcher->multi, CURLMOPT_TIMERFUNCTION, set_timer);
    curl_multi_setopt(fetcher->multi, CURLMOPT_TIMERDATA, fetcher);
}

static size_t take_body(char *bytes, size_t one, size_t len, void *argument) {
    struct fetch *fetch = argument;
    (void)one;
    fetch->too_large = fetch->body.len + len > fetch->body_max;
    if (fetch->too_large)
        return 0;
    MAKE_ROOM(fetch->body.data, fetch->body.capacity, fetch->body.len + len);
    put(&fetch->body, (struct text){bytes, len});
    return len;
}

void fetch_start(struct fetcher *fetcher, struct fetch *fetch, const char *url,
                 const char *const fields[]) {
    if (fetcher->multi == NULL)
        start_curl(fetcher);
    _Static_assert(sizeof fetch->error.message >= CURL_ERROR_SIZE, "libcurl writes to it");
    CURL *handle = curl_easy_init();
    ASSERT(handle != NULL);
    *fetch = (struct fetch){
        .body_max = fetch->body_max, .done = fetch->done, .handle = handle, .fetcher = fetcher};
    for (; *fields != NULL; fields++)
        fetch->fields = curl_slist_append(fetch->fields, *fields);
    curl_easy_setopt(handle, CURLOPT_URL, url);
    curl_easy_setopt(handle, CURLOPT_PROXY, ""); /* whatever the environment says */
    curl_easy_setopt(handle, CURLOPT_HTTPHEADER, fetch->fields);
    curl_easy_setopt(handle, CURLOPT_USERAGENT, "umbel/" UMBEL_VERSION);
    curl_easy_setopt(handle, CURLOPT_FORBID_REUSE, 1L);
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT, CONNECT_SECONDS);
    curl_easy_setopt(handle, CURLOPT_LOW_SPEED_LIMIT, 1L);
    curl_easy_setopt(handle, CURLOPT_LOW_SPEED_TIME, SILENT_SECONDS);
    curl_easy_setopt(handle, CURLOPT_TIMEOUT, WHOLE_SECONDS);
    curl_easy_setopt(handle, CURLOPT_MAXFILESIZE_LARGE, (curl_off_t)fetch->body_max);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, take_body);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, fetch);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, fetch->error.message);
    curl_easy_setopt(handle, CURLOPT_PRIVATE, fetch);
    curl_multi_add_handle(fetcher->multi, handle);
}

struct text fetch_field(const struct fetch *fetch, const char *name) {
    struct curl_header *field;
    return curl_easy_header(fetch->handle, name, 0, CURLH_HEADER, -1, &field) == CURLHE_OK
               ? text_of(field->value)
               : TEXT("");
}

void fetch_release(struct fetch *fetch) {
    if (!fetch_is_running(fetch))
        return;
    curl_multi_remove_handle(fetch->fetcher->multi, fetch->handle);
    curl_easy_cleanup(fetch->handle);
    curl_slist_free_all(fetch->fields);
    free(fetch->body.data);
    fetch->handle = fetch->fields = NULL;
    fetch->body = (struct builder){0};
}
