/* purge and lookup. */
#include "cache/base/clock.h"
#include "cache/rules/freshness.h"
#include "cache/store/store.h"
#include "control/cli/handlers.h"

#include <sodium.h>

static bool put_canonical(struct builder *out, struct text given, struct error *error) {
    struct url url;
    struct text wanted = text_cut(&given, '#'); /* no client sends a fragment */
    if (url_parse(wanted, &url) != URL_OK)
        return fail(error, "expected a URL such as http://example.com/path, but found \"%.*s\"",
                    TEXT_ARGS(text_first(wanted, 200)));
    put_url(out, &url);
    return !out->overflowed || fail(error, "the URL is over 16 KiB");
}

json_t *handle_purge(struct control *control, const struct text arguments[], struct error *error) {
    char room[URL_MAX];
    struct builder url = BUILDER_ON(room);
    if (!put_canonical(&url, arguments[0], error))
        return NULL;
    struct view *view = &control->keeper.view;
    unsigned purged = store_purge(view, built(&url), ANY_REALM);
    view->lane->stats.cache_purged += purged;
    return json_pack("{so si}", "url", json_text(built(&url)), "purged", purged);
}

static json_t *lines_json(struct text lines) {
    json_t *list = json_array();
    while (lines.len > 0) {
        struct text line = text_cut(&lines, '\n');
        json_array_append_new(list, json_text(text_cut(&line, '\r')));
    }
    return list;
}

static const char *origin_of(const struct settings *settings, uint64_t realm) {
    for (uint32_t i = 0; realm != 0 && i < settings->listen.count; i++)
        if (settings->listen.each[i].realm == realm)
            return settings->listen.each[i].origin;
    return realm == 0 ? "the URL's host" : "one that is no longer configured";
}

static json_t *object_json(const struct control *control, const struct object *object) {
    const struct freshness *freshness = &object->freshness;
    uint32_t age = age_at(freshness, clock_wall());
    bool complete = load_acquire(&object->record.state) == RECORD_COMPLETE;
    bool fresh = age < freshness->lifetime && !(freshness->flags & ALWAYS_VALIDATE);
    return json_pack("{si sI sb sb sI sI ss so so}", "status", object->status, "bytes",
                     (json_int_t)load_acquire(&object->available), "complete", complete, "fresh",
                     fresh, "age_seconds", (json_int_t)age, "lifetime_seconds",
                     (json_int_t)freshness->lifetime, "origin",
                     origin_of(&control->settings, object->realm), "variant",
                     lines_json(object_variant(object)), "head", lines_json(object_head(object)));
}

json_t *handle_lookup(struct control *control, const struct text arguments[], struct error *error) {
    char room[URL_MAX];
    struct builder url = BUILDER_ON(room);
    if (!put_canonical(&url, arguments[0], error))
        return NULL;
    const struct view *view = &control->keeper.view;
    struct key key = key_of_url(built(&url));
    struct search search = store_search(view, &key, built(&url));
    json_t *objects = json_array();
    for (const struct object *object; (object = store_next(view, &search)) != NULL;)
        json_array_append_new(objects, object_json(control, object));
    char hex[2 * sizeof key + 1];
    sodium_bin2hex(hex, sizeof hex, key.bytes, sizeof key);
    return json_pack("{so ss sb so}", "url", json_text(built(&url)), "key", hex, "cached",
                     json_array_size(objects) > 0, "objects", objects);
}
