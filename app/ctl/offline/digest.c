#include "cache/bloom/digest.h"
#include "app/ctl/commands.h"
#include "app/ctl/print/result.h"
#include "cache/key/url.h"
#include "control/cli/json_text.h"
#include "control/digest/saved.h"
#include "control/text/lines.h"

#include <stdlib.h>
#include <unistd.h>

struct inspection {
    struct digest digest;
    json_t *urls;
    json_int_t hits;
};

/* Only http URLs are made canonical. Squid's digests have others too, which are taken as given. */
static bool look_up(struct inspection *inspection, struct text given, struct error *error) {
    char room[URL_MAX];
    struct builder canonical = BUILDER_ON(room);
    struct url url;
    struct text rest = given, wanted = text_cut(&rest, '#');
    enum url_result result = url_parse(wanted, &url);
    if (result == URL_OK)
        put_url(&canonical, &url);
    else
        put(&canonical, wanted);
    if (result == URL_MALFORMED || canonical.overflowed)
        return fail(
            error,
            "expected a URL such as http://example.com/path, of up to 16 KiB, but found \"%.*s\"",
            TEXT_ARGS(text_first(given, 200)));
    struct key key = key_of_url(built(&canonical));
    bool hit = bloom_has(inspection->digest.bloom, &key);
    inspection->hits += hit;
    json_array_append_new(inspection->urls,
                          json_pack("{so sb}", "url", json_text(given), "hit", hit));
    return true;
}

static bool look_up_input(struct inspection *inspection, struct error *error) {
    struct lines *lines = lines_open(dup(STDIN_FILENO));
    struct text line;
    enum line_result result;
    while ((result = lines_next(lines, &line, error)) == LINE_READ &&
           (text_trim(line).len == 0 || look_up(inspection, text_trim(line), error)))
        continue;
    if (result != LINES_ENDED)
        fail(error, "standard input:%lu: %s", lines_number(lines), error->message);
    lines_close(lines);
    return result == LINES_ENDED;
}

bool inspect_digest(const struct invocation *invocation, struct error *error) {
    const char *path = invocation->words[1];
    struct builder bytes;
    struct inspection inspection = {.urls = json_array()};
    const struct digest *digest = &inspection.digest;
    bool done = digest_file_read(path, &bytes, error) &&
                (digest_parse(built(&bytes), &inspection.digest, error) ||
                 fail(error, "%s: %s", path, error->message)) &&
                (!saved_is_damaged(built(&bytes)) ||
                 fail(error, "%s: it is damaged, as its CRC differs", path));
    for (int i = 2; done && i < invocation->word_count; i++)
        done = strcmp(invocation->words[i], "-") == 0
                   ? look_up_input(&inspection, error)
                   : look_up(&inspection, text_of(invocation->words[i]), error);
    if (done) {
        double density = bloom_density(digest->bloom);
        json_t *result = json_pack(
            "{si sI sI sI si sI so so sI sI sO}", "version", digest->version, "capacity",
            (json_int_t)digest->capacity, "added", (json_int_t)digest->added, "deleted",
            (json_int_t)digest->deleted, "bits_per_entry", digest->bits_per_entry, "mask_bytes",
            (json_int_t)digest->bloom.bits / 8, "density", json_ratio(density), "false_hit_chance",
            json_ratio(density * density * density * density), "looked_up",
            (json_int_t)json_array_size(inspection.urls), "hits", inspection.hits, "urls",
            inspection.urls);
        print_result(COMMAND_digest, result, invocation->json);
        json_decref(result);
    }
    json_decref(inspection.urls);
    free(bytes.data);
    return done;
}
