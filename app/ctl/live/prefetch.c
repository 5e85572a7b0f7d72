/* umbelctl prefetch. The whole list is checked before any of it is fetched. */
#include "app/ctl/ask.h"
#include "app/ctl/print/result.h"
#include "cache/base/memory.h"
#include "cache/key/url.h"
#include "control/cli/json_text.h"
#include "control/text/lines.h"
#include "control/text/progress.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#define FETCHES_AT_ONCE 8
#define LIST_BYTES_MAX GIB
#define FAILURES_LISTED_MAX 1000

struct prefetch {
    const struct invocation *invocation;
    struct builder urls; /* each ends in a NUL */
    char terms[48];

    pthread_mutex_t lock;
    size_t next;
    uint64_t total, fetched, were_stored, failed, bytes;
    json_t *failures;
    struct progress progress;
    bool is_broken_off;
    struct error error;
};

static bool add_url(struct prefetch *prefetch, struct text line, struct error *error) {
    struct builder *urls = &prefetch->urls;
    struct url url;
    struct text rest = line, wanted = text_cut(&rest, '#');
    if (!is_sound_target(wanted) || url_parse_either(wanted, &url) != URL_OK)
        return fail(error,
                    "expected a URL such as http://example.com/path, without spaces and of up to "
                    "16 KiB, but found \"%.*s\"",
                    TEXT_ARGS(text_first(line, 200)));
    if (urls->len + wanted.len >= LIST_BYTES_MAX)
        return fail(error, "the list is over 1 GiB");
    MAKE_ROOM(urls->data, urls->capacity, urls->len + wanted.len + 1);
    put(urls, wanted);
    put(urls, (struct text){"", 1});
    prefetch->total++;
    return true;
}

static bool read_list(struct prefetch *prefetch, const char *path, struct error *error) {
    bool is_input = strcmp(path, "-") == 0;
    int fd = is_input ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);
    const char *name = is_input ? "standard input" : path;
    if (fd < 0)
        return fail(error, "%s: %s", name, strerror(errno));
    struct lines *lines = lines_open(fd);
    struct text line;
    enum line_result result;
    while ((result = lines_next(lines, &line, error)) == LINE_READ &&
           ((line = text_trim(line)).len == 0 || line.data[0] == '#' ||
            add_url(prefetch, line, error)))
        continue;
    if (result == LINES_FAILED)
        fail(error, "%s: %s", name, error->message);
    if (result == LINE_READ)
        fail(error, "%s:%" PRIu64 ": %s", name, lines_number(lines), error->message);
    lines_close(lines);
    return result == LINES_ENDED && (prefetch->total > 0 || fail(error, "%s: it has no URL", name));
}

static uint64_t done_count(const struct prefetch *prefetch) {
    return prefetch->fetched + prefetch->were_stored + prefetch->failed;
}

static void take_outcome(struct prefetch *prefetch, const char *url, const json_t *result) {
    const char *fault = string_at(result, "fault");
    prefetch->bytes += (uint64_t)number_at(result, "bytes");
    if (fault == NULL) {
        ++*(is_true_at(result, "was_stored") ? &prefetch->were_stored : &prefetch->fetched);
    } else {
        progress_hide(&prefetch->progress);
        log_line("%.300s: %s", url, fault);
        if (prefetch->failed++ < FAILURES_LISTED_MAX)
            json_array_append_new(
                prefetch->failures,
                json_pack("{so ss}", "url", json_text(text_of(url)), "why", fault));
    }
    progress_show(&prefetch->progress, done_count(prefetch), done_count(prefetch));
}

static void *fetch_in_turn(void *argument) {
    struct prefetch *prefetch = argument;
    struct error error;
    pthread_mutex_lock(&prefetch->lock);
    while (prefetch->next < prefetch->urls.len && !prefetch->is_broken_off) {
        const char *url = prefetch->urls.data + prefetch->next;
        prefetch->next += strlen(url) + 1;
        pthread_mutex_unlock(&prefetch->lock);
        json_t *result = ask(prefetch->invocation->socket,
                             (const char *[]){"warm", prefetch->terms, url}, 3, &error);
        pthread_mutex_lock(&prefetch->lock);
        if (result != NULL)
            take_outcome(prefetch, url, result);
        else
            prefetch->error = error;
        prefetch->is_broken_off |= result == NULL;
        json_decref(result);
    }
    pthread_mutex_unlock(&prefetch->lock);
    return NULL;
}

static void fetch_all(struct prefetch *prefetch) {
    pthread_t others[FETCHES_AT_ONCE - 1];
    size_t started = 0;
    prefetch->progress = (struct progress){
        .wanted = prefetch->invocation->progress, .things = "URLs", .total = prefetch->total};
    progress_show(&prefetch->progress, 0, 0);
    while (started < COUNT_OF(others) &&
           pthread_create(&others[started], NULL, fetch_in_turn, prefetch) == 0)
        started++;
    fetch_in_turn(prefetch);
    while (started > 0)
        pthread_join(others[--started], NULL);
    progress_hide(&prefetch->progress);
}

static void print_outcome(const struct prefetch *prefetch) {
    json_t *result =
        json_pack("{sI sI sI sI sI sO}", "urls", (json_int_t)prefetch->total, "fetched",
                  (json_int_t)prefetch->fetched, "already_stored",
                  (json_int_t)prefetch->were_stored, "failed", (json_int_t)prefetch->failed,
                  "bytes", (json_int_t)prefetch->bytes, "failures", prefetch->failures);
    if (prefetch->invocation->json)
        print_result(COMMAND_prefetch, result, true);
    else
        printf("Fetched %" PRIu64 " of %" PRIu64 " URLs, with %.1f MiB. %" PRIu64
               " were stored already, and %" PRIu64 " failed.\n",
               prefetch->fetched, prefetch->total, (double)prefetch->bytes / MIB,
               prefetch->were_stored, prefetch->failed);
    json_decref(result);
}

bool prefetch_urls(const struct invocation *invocation, struct error *error) {
    struct prefetch prefetch = {
        .invocation = invocation, .lock = PTHREAD_MUTEX_INITIALIZER, .failures = json_array()};
    snprintf(prefetch.terms, sizeof prefetch.terms, "%" PRIu64 ",%" PRIu64, invocation->rate,
             invocation->port);
    bool is_read = read_list(&prefetch, invocation->words[1], error);
    if (is_read)
        fetch_all(&prefetch);
    if (prefetch.is_broken_off) {
        fail(error, "%s; %" PRIu64 " of %" PRIu64 " URLs were done", prefetch.error.message,
             done_count(&prefetch), prefetch.total);
    } else if (is_read) {
        print_outcome(&prefetch);
        error->message[0] = '\0';
    }
    json_decref(prefetch.failures);
    free(prefetch.urls.data);
    return is_read && !prefetch.is_broken_off && prefetch.failed == 0;
}
