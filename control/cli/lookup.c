/* lookup and explain. */
#include "cache/base/clock.h"
#include "cache/rules/freshness.h"
#include "cache/store/claim.h"
#include "cache/store/reader.h"
#include "control/cli/handlers.h"
#include "control/purges/subject.h"

#include <sodium.h>

static json_t *lines_json(struct text lines) {
    json_t *list = json_array();
    while (lines.len > 0) {
        struct text line = text_cut(&lines, '\n');
        json_array_append_new(list, json_text(text_cut(&line, '\r')));
    }
    return list;
}

/* A site is known by its first origin. */
static json_t *origin_of(const struct site *site, uint64_t namespace_id) {
    if (site == NULL)
        return json_string(namespace_id == 0 ? "the URL's host"
                                             : "one that is no longer configured");
    const struct site_origin *first = relative_items(&site->origins);
    return json_text(after_scheme(relative_text(&first->url)));
}

static json_t *name_json(const struct site *site) {
    return site != NULL ? json_text(site_name(site)) : json_null();
}

static uint64_t bytes_held(const struct store_handle *store, const struct object *object) {
    if (!object->sparse)
        return load_acquire(&object->available);
    uint64_t total = 0;
    for (uint64_t number = 0; number < slices_for(object->available); number++) {
        const struct record *slice = sparse_slice(store, object, number);
        if (slice != NULL)
            total += load_acquire(&slice->filled);
        else if (slice_is_on_disk(&store->arena, object->body_id, number))
            total += min_of(object->available - number * SLICE_BYTES, SLICE_BYTES);
    }
    return total;
}

static bool is_complete(const struct store_handle *store, const struct object *object) {
    return load_acquire(&object->record.state) == RECORD_COMPLETE &&
           bytes_held(store, object) == object->available;
}

static json_t *object_json(const struct control *control, const struct object *object) {
    const struct store_handle *store = &control->reclaimer.store;
    const struct freshness *freshness = &object->freshness;
    const struct site *site =
        site_with(&control->settings, object->namespace_id, stored_host(object_url(object)));
    return json_pack("{si sI sb sb sI sI so so so so}", "status", object->status, "bytes",
                     (json_int_t)bytes_held(store, object), "complete", is_complete(store, object),
                     "fresh", is_fresh(freshness, clock_wall()), "age_seconds",
                     (json_int_t)age_at(freshness, clock_wall()), "lifetime_seconds",
                     (json_int_t)freshness->lifetime, "origin",
                     origin_of(site, object->namespace_id), "site", name_json(site), "variant",
                     lines_json(object_variant(object)), "head", lines_json(object_head(object)));
}

static struct disk_match copies_on_disk(const struct store_handle *store, const struct key *key) {
    return directories_look(&store->arena, disks_serving(&store->arena), key, ANY_NAMESPACE);
}

static json_t *lookup_json(const struct control *control, const struct subject *subject) {
    const struct store_handle *store = &control->reclaimer.store;
    struct search search = store_search(store, &subject->key, subject->stored);
    json_t *objects = json_array();
    for (const struct object *object; (object = store_next(store, &search)) != NULL;)
        json_array_append_new(objects, object_json(control, object));
    char hex[2 * sizeof subject->key + 1];
    sodium_bin2hex(hex, sizeof hex, subject->key.bytes, sizeof subject->key);
    unsigned on_disk = copies_on_disk(store, &subject->key).count;
    return json_pack("{so ss sb si so}", "url", json_text(subject->stored), "key", hex, "cached",
                     json_array_size(objects) + on_disk > 0, "on_disk", on_disk, "objects",
                     objects);
}

json_t *handle_lookup(struct control *control, const struct text arguments[], struct error *error) {
    struct subject subject;
    return read_subject(&subject, &control->settings, arguments[0], error)
               ? lookup_json(control, &subject)
               : NULL;
}

static const char *why_stored_so(const struct store_handle *store, const struct object *object) {
    if (object->freshness.flags & ALWAYS_VALIDATE)
        return "it is stored, but said no-cache or set a cookie, so each request asks the origin "
               "whether it has changed";
    if (object->freshness.flags & SOFT_PURGED)
        return "it is stored, but a soft purge has made it stale, so the next request asks the "
               "origin";
    if (!is_fresh(&object->freshness, clock_wall()))
        return "it is stored but stale, so the next request asks the origin";
    return is_complete(store, object)
               ? "it is stored and fresh"
               : "part of it is stored and fresh, and the rest is fetched as it is asked for";
}

#define AS_WORDS(id, words, lasting) "the last response was not stored: " words,

static bool has_been_purged(const struct arena *arena, const struct site *site) {
    return arena->tombstones->sites[site_slot_find(arena, site->namespace_id)].latest != 0;
}

static const char *why(const struct control *control, const struct subject *subject) {
    static const char *const verdicts[VERDICT_COUNT] = {VERDICTS(AS_WORDS)};
    const struct store_handle *store = &control->reclaimer.store;
    static const char *const actions[] = {[ACTION_BYPASS] = "its rule has it bypass the cache",
                                          [ACTION_DENY] = "its rule denies it",
                                          [ACTION_REDIRECT] = "its rule redirects it"};
    if (subject->ruling->action != ACTION_CACHE)
        return actions[subject->ruling->action];
    struct search search = store_search(store, &subject->key, subject->stored);
    const struct object *object = store_next(store, &search);
    if (object != NULL)
        return why_stored_so(store, object);
    struct disk_match seen = copies_on_disk(store, &subject->key);
    if (seen.count > 0 && subject->site != NULL && has_been_purged(&store->arena, subject->site))
        return "it is on a disk, but is dropped when it is read if one of its site's purges covers "
               "it";
    if (seen.count > 0)
        return (wall_t)seen.fresh_until * 1000 > clock_wall()
                   ? "it is on a disk, and fresh"
                   : "it is on a disk, but is stale or an error, so the next request may ask the "
                     "origin";
    for (uint32_t i = 0; i < control->settings.listen.count; i++) {
        const struct site *site = site_for(&control->settings, &control->settings.listen.each[i],
                                           subject->url.authority.host);
        struct claim claim = claim_on(&store->arena, &subject->key, namespace_of(site));
        enum verdict verdict = claim_verdict(&claim);
        if (verdict != VERDICT_STORED && verdict != VERDICT_NOT_FRESH)
            return verdicts[verdict];
    }
    return "it has not been asked for lately in a way that could be stored, or its readers left "
           "early, or it has been evicted or purged";
}

json_t *handle_explain(struct control *control, const struct text arguments[],
                       struct error *error) {
    struct subject subject;
    if (!read_subject(&subject, &control->settings, arguments[0], error))
        return NULL;
    json_t *result = lookup_json(control, &subject), *rule = json_null();
    if (subject.rule != NULL) {
        const struct rule *first = relative_items(
            subject.site != NULL ? &subject.site->rules : &control->settings.rules.each);
        rule = value_json(key_named(subject.site != NULL ? site_keys : config_keys, "rules"),
                          subject.rule);
        json_object_set_new(rule, "index", json_integer(subject.rule - first));
    }
    json_object_set_new(result, "site", name_json(subject.site));
    json_object_set_new(result, "rule", rule);
    json_object_set_new(result, "why", json_string(why(control, &subject)));
    return result;
}
