#include "cache/store/tombstones.h"

#include "cache/base/random.h"
#include "cache/rules/rule.h"
#include "cache/rules/tags.h"
#include "cache/store/options.h"

/* FNV-1a, as a URL's prefixes are hashed on the way to its end. Subjects are kept in a file, so
 * this must be the same in every release. */
#define HASH_START UINT64_C(0xcbf29ce484222325)

enum subject_kind { SUBJECT_URL = 1, SUBJECT_PREFIX, SUBJECT_TAG };

static uint64_t hash_byte(uint64_t hash, char byte) {
    return (hash ^ (uint8_t)byte) * UINT64_C(0x100000001b3);
}

static uint64_t subject_from(uint64_t hash, enum subject_kind kind) {
    return scatter(hash + kind) | 1;
}

static uint64_t subject_of(struct text text, enum subject_kind kind) {
    uint64_t hash = HASH_START;
    for (size_t i = 0; i < text.len; i++)
        hash = hash_byte(hash, text.data[i]);
    return subject_from(hash, kind);
}

struct text place_of_url(struct text stored, struct builder *room) {
    struct text rest = after_scheme(stored), place = text_cut(&rest, '#'),
                host = stored_host(stored);
    const char *path = memchr(place.data, '/', place.len);
    if (path == NULL || path == text_end(host))
        return place;
    put(room, host);
    put(room, text_between(path, text_end(place)));
    return built(room);
}

struct tombstone tombstone_of_url(uint64_t namespace_id, struct text place) {
    return (struct tombstone){.namespace_id = namespace_id,
                              .subject = subject_of(text_cut(&place, '#'), SUBJECT_URL)};
}

/* A longer one is cut, and covers more. */
struct tombstone tombstone_of_prefix(uint64_t namespace_id, struct text place) {
    place = text_first(place, PURGED_PREFIX_MAX);
    return (struct tombstone){.namespace_id = namespace_id,
                              .subject = subject_of(place, SUBJECT_PREFIX),
                              .prefix_lengths = UINT64_C(1) << place.len % 64};
}

struct tombstone tombstone_of_tag(uint64_t namespace_id, struct text tag) {
    return (struct tombstone){.namespace_id = namespace_id,
                              .subject = subject_of(text_first(tag, TAG_MAX), SUBJECT_TAG),
                              .is_tag = true};
}

static size_t set_for(const struct arena *arena, uint64_t namespace_id, uint64_t subject) {
    return mix(&arena->header->seed, namespace_id, subject) % TOMBSTONE_SETS;
}

static bool is_used(const struct tombstones *all, size_t set) {
    return load_acquire(&all->used_sets[set / 64]) >> set % 64 & 1;
}

static void raise_to(uint64_t *serial, uint64_t at_least) {
    store_release(serial, max_of(load_acquire(serial), at_least));
}

static void raise_both(struct purge_serials *serials, const struct purge_serials *other) {
    raise_to(&serials->hard, load_acquire(&other->hard));
    raise_to(&serials->soft, load_acquire(&other->soft));
}

static uint64_t later_of(const struct purge_serials *serials) {
    return max_of(serials->hard, serials->soft);
}

/* The oldest of the site that has the most there, so that one site's purges cost no other. */
static struct tombstone_entry *choose_victim(struct tombstone_entry *set, uint64_t newcomer) {
    struct tombstone_entry *victim = set;
    unsigned most = 0;
    for (struct tombstone_entry *each = set; each < set + TOMBSTONE_WAYS; each++) {
        unsigned share = each->namespace_id == newcomer;
        for (size_t i = 0; i < TOMBSTONE_WAYS; i++)
            share += set[i].namespace_id == each->namespace_id;
        if (share > most ||
            (share == most && later_of(&each->serials) < later_of(&victim->serials))) {
            most = share;
            victim = each;
        }
    }
    return victim;
}

/* In an order that loses no purge if we die midway, or a worker looks. */
static struct tombstone_entry *entry_for(const struct arena *arena,
                                         const struct tombstone *wanted) {
    size_t number = set_for(arena, wanted->namespace_id, wanted->subject);
    struct tombstone_entry *set = arena->tombstones->sets[number], *entry = set;
    uint64_t *used = &arena->tombstones->used_sets[number / 64];
    store_release(used, *used | UINT64_C(1) << number % 64);
    for (; entry < set + TOMBSTONE_WAYS && entry->namespace_id != 0; entry++)
        if (entry->namespace_id == wanted->namespace_id && entry->subject == wanted->subject)
            return entry;
    if (entry == set + TOMBSTONE_WAYS) {
        entry = choose_victim(set, wanted->namespace_id);
        raise_both(&arena->tombstones->sites[site_slot_find(arena, entry->namespace_id)].whole,
                   &entry->serials);
        arena_control_area(arena)->stats.purges_widened++;
    } else {
        store_release(&arena->tombstones->count, arena->tombstones->count + 1);
    }
    store_release(&entry->serials.hard, 0);
    store_release(&entry->serials.soft, 0);
    store_release(&entry->subject, wanted->subject);
    store_release(&entry->namespace_id, wanted->namespace_id);
    return entry;
}

void tombstones_add(const struct arena *arena, const struct tombstone *tombstone, uint64_t serial) {
    struct tombstones *all = arena->tombstones;
    uint32_t slot = tombstone->namespace_id != ANY_NAMESPACE
                        ? site_slot_take(arena, tombstone->namespace_id)
                        : NO_SLOT;
    if (slot == NO_SLOT) {
        raise_to(&all->everything, serial);
    } else {
        struct site_tombstones *site = &all->sites[slot];
        struct purge_serials *serials =
            tombstone->subject == WHOLE_SITE ? &site->whole : &entry_for(arena, tombstone)->serials;
        raise_to(tombstone->is_soft ? &serials->soft : &serials->hard, serial);
        store_release(&site->prefix_lengths, site->prefix_lengths | tombstone->prefix_lengths);
        raise_to(&site->latest_tag, tombstone->is_tag ? serial : 0);
        raise_to(&site->latest, serial);
    }
    raise_to(&all->latest, serial);
    full_fence(); /* see object_publish() */
}

struct lister {
    void (*take)(void *context, const struct tombstone *tombstone, uint64_t serial);
    void *context;
};

static void list_both(struct lister lister, struct tombstone tombstone,
                      const struct purge_serials *serials, uint64_t latest_tag) {
    uint64_t each[] = {load_acquire(&serials->hard), load_acquire(&serials->soft)};
    for (size_t i = 0; i < COUNT_OF(each); i++) {
        tombstone.is_soft = i == 1;
        tombstone.is_tag = each[i] <= latest_tag;
        if (each[i] != 0)
            lister.take(lister.context, &tombstone, each[i]);
    }
}

/* An entry does not say what kind its subject is, so it is given every kind that its site has had.
 * The sites come last, as an entry that makes way meanwhile goes into its site's. */
void tombstones_list(const struct arena *arena,
                     void (*take)(void *context, const struct tombstone *tombstone,
                                  uint64_t serial),
                     void *context) {
    const struct tombstones *all = arena->tombstones;
    struct lister lister = {take, context};
    for (size_t set = 0; set < TOMBSTONE_SETS; set++) {
        if (!is_used(all, set))
            continue;
        for (const struct tombstone_entry *entry = all->sets[set];
             entry < all->sets[set] + TOMBSTONE_WAYS; entry++) {
            uint64_t namespace_id = load_acquire(&entry->namespace_id);
            const struct site_tombstones *site = &all->sites[site_slot_find(arena, namespace_id)];
            if (namespace_id != 0)
                list_both(lister,
                          (struct tombstone){.namespace_id = namespace_id,
                                             .subject = load_acquire(&entry->subject),
                                             .prefix_lengths = load_acquire(&site->prefix_lengths)},
                          &entry->serials, load_acquire(&site->latest_tag));
        }
    }
    for (uint32_t slot = 1; slot <= load_acquire(&arena->site_slots->count); slot++)
        list_both(lister, (struct tombstone){.namespace_id = arena->site_slots->namespaces[slot]},
                  &all->sites[slot].whole, 0);
    list_both(lister, (struct tombstone){.namespace_id = ANY_NAMESPACE},
              &(struct purge_serials){.hard = load_acquire(&all->everything)}, 0);
}

struct search_for_tombstones {
    const struct arena *arena;
    uint64_t namespace_id, prefix_lengths;
    struct purge_serials found;
};

static void look_for(struct search_for_tombstones *search, uint64_t subject) {
    size_t number = set_for(search->arena, search->namespace_id, subject);
    const struct tombstone_entry *set = search->arena->tombstones->sets[number];
    if (!is_used(search->arena->tombstones, number))
        return;
    for (size_t i = 0; i < TOMBSTONE_WAYS && load_acquire(&set[i].namespace_id) != 0; i++)
        if (load_acquire(&set[i].subject) == subject &&
            load_acquire(&set[i].namespace_id) == search->namespace_id)
            raise_both(&search->found, &set[i].serials);
}

static void look_for_place(struct search_for_tombstones *search, struct text place) {
    uint64_t hash = HASH_START;
    for (size_t len = 1; len <= place.len; len++) {
        hash = hash_byte(hash, place.data[len - 1]);
        if (search->prefix_lengths >> len % 64 & 1 && len <= PURGED_PREFIX_MAX)
            look_for(search, subject_from(hash, SUBJECT_PREFIX));
    }
    look_for(search, subject_from(hash, SUBJECT_URL));
}

static void look_for_tags(struct search_for_tombstones *search, struct text head) {
    struct tag_walk walk;
    for (tag_walk_start(&walk, head); tag_walk_next(&walk);)
        look_for(search, subject_of(walk.tag, SUBJECT_TAG));
}

/* The latest that cover it. Those up to its own serial may be left out. */
static struct purge_serials purges_of(const struct arena *arena, const struct purgeable *response) {
    const struct tombstones *all = arena->tombstones;
    if (load_acquire(&all->latest) <= response->serial)
        return (struct purge_serials){0};
    const struct site_tombstones *site = &all->sites[site_slot_find(arena, response->namespace_id)];
    if (load_acquire(&site->latest) <= response->serial)
        return (struct purge_serials){0};
    struct search_for_tombstones search = {.arena = arena,
                                           .namespace_id = response->namespace_id,
                                           .prefix_lengths = load_acquire(&site->prefix_lengths)};
    char room[URL_MAX];
    struct text place = place_of_url(response->url, &BUILDER_ON(room));
    const char *path = memchr(place.data, '/', place.len);
    look_for_place(&search, place);
    if (path != NULL)
        look_for_place(&search, text_between(path, text_end(place)));
    if (load_acquire(&site->latest_tag) > response->serial)
        look_for_tags(&search, response->head);
    raise_both(&search.found, &site->whole); /* last, as one may just have made way */
    return search.found;
}

enum purged tombstones_judge(const struct arena *arena, const struct purgeable *response) {
    const struct tombstones *all = arena->tombstones;
    if (load_acquire(&all->is_loading) || load_acquire(&all->everything) > response->serial)
        return PURGED_HARD;
    struct purge_serials found = purges_of(arena, response);
    if (found.hard > response->serial)
        return PURGED_HARD;
    return found.soft > response->serial ? PURGED_SOFT : NOT_PURGED;
}

wall_t soft_purged_at(const struct arena *arena, const struct object *object) {
    struct purgeable response = {object->namespace_id, 0, object_url(object), object_head(object)};
    return (wall_t)(purges_of(arena, &response).soft / 1000);
}

uint64_t serial_in(struct text options, const struct freshness *freshness) {
    struct text value = option_in(options, OPTION_PURGE_SERIAL);
    return value.len == sizeof(uint64_t) ? word_at(value.data) : serial_by_birth(freshness);
}

enum purged tombstones_apply(const struct arena *arena, const struct object *object,
                             uint64_t since) {
    uint64_t serial = serial_in(object_kept_options(object), &object->freshness);
    enum purged purged =
        tombstones_judge(arena, &(struct purgeable){object->namespace_id, max_of(serial, since),
                                                    object_url(object), object_head(object)});
    if (purged == PURGED_SOFT && !(load_relaxed(&object->freshness.flags) & SOFT_PURGED))
        __atomic_fetch_or((uint32_t *)&object->freshness.flags, SOFT_PURGED, __ATOMIC_SEQ_CST);
    return purged;
}
