#include "control/community/parent.h"

#include "cache/base/memory.h"

#include <stdlib.h>

#define MEMBER_SLOT_EACH(name, parent)                                                        \
    for (struct member_slot *name = (parent)->slots; (name) < (parent)->slots + MEMBER_SLOTS; \
         (name)++)

static uint16_t number_of(const struct parent *parent, const struct member_slot *slot) {
    return (uint16_t)(slot - parent->slots);
}

static uint64_t false_hits_on_shared(const struct parent *parent, const struct member_slot *slot) {
    return load_relaxed(&parent->shared->false_hits[number_of(parent, slot)]);
}

uint64_t parent_false_hits(const struct parent *parent, uint16_t slot) {
    return false_hits_on_shared(parent, &parent->slots[slot]) -
           parent->slots[slot].false_hits_before;
}

struct parent *parent_create(struct post *post, const struct community_settings *settings,
                             const struct arena *arena) {
    struct parent *parent = memory_zeroed(1, sizeof *parent);
    parent->post = post;
    parent->settings = settings;
    parent->shared = &arena->shared->community;
    parent->tables.base = arena->mirrors;
    parent->tables.word_count = arena->mirror_bytes / sizeof *arena->mirrors;
    parent->tables.width_max = settings->tables == TABLES_PLAIN ? 1 : BANK_WIDTH_MAX;
    list_init(&parent->member_list);
    return parent;
}

void parent_destroy(struct parent *parent, const struct bye *bye) {
    MEMBER_SLOT_EACH(slot, parent)
    if (slot->state != SLOT_FREE && !is_ourselves(&slot->session.to))
        send_sealed(parent->post, &slot->session, MESSAGE_BYE, BYTES_OF(bye), TEXT(""));
    free(parent);
}

static void enter_in_member_list(struct parent *parent, const struct member_slot *slot,
                                 enum presence presence) {
    struct member_list_line *line = &parent->lines[number_of(parent, slot)];
    line->entry = (struct member_list_entry){
        ++parent->member_list_version, number_of(parent, slot),    (uint8_t)presence,
        slot->join.letter.candidacy,   to_wire(&slot->session.to), slot->join.http};
    list_move_to_end(&parent->member_list, &line->link);
    parent->changes++;
    MEMBER_SLOT_EACH(each, parent)
    each->is_owed_news = true;
}

static void vacate(struct parent *parent, struct member_slot *slot, enum presence presence,
                   const char *how) {
    if (slot->state == SLOT_TAKEN) {
        log_line("community: %s %s", slot->certificate.name, how);
        enter_in_member_list(parent, slot, presence);
    }
    tables_drop(&parent->tables, number_of(parent, slot));
    *slot = (struct member_slot){0};
}

/* One that it has been offered already, or else the one that has been free for longest. NULL if all
 * are in use. */
static struct member_slot *slot_for(struct parent *parent, const struct join *join,
                                    const struct certificate *sender) {
    struct member_slot *best = NULL;
    for (struct member_slot *slot = parent->slots + PARENTS_SLOT + 1;
         slot < parent->slots + MEMBER_SLOTS; slot++) {
        bool is_its_own =
            slot->state != SLOT_FREE && public_key_equal(&slot->certificate.key, &sender->key);
        if (is_its_own && (slot->state == SLOT_OFFERED ||
                           memcmp(&slot->join.offer, &join->offer, sizeof join->offer) == 0))
            return slot;
        if (slot->state == SLOT_FREE &&
            (best == NULL || parent->lines[number_of(parent, slot)].entry.version <
                                 parent->lines[number_of(parent, best)].entry.version))
            best = slot;
    }
    return best;
}

static bool offer_slot(struct parent *parent, struct member_slot *slot, const struct endpoint *to,
                       const struct join *join, const struct certificate *sender) {
    struct offer_pair offer = offer_create();
    *slot = (struct member_slot){
        .certificate = *sender,
        .join = *join,
        .offer = offer.public,
        .session = {.to = *to, .slot = number_of(parent, slot), .heard_at = parent->post->now}};
    slot->state =
        session_agree(&slot->session, true, &offer, &join->offer) ? SLOT_OFFERED : SLOT_FREE;
    return slot->state == SLOT_OFFERED;
}

void parent_take_join(struct parent *parent, const struct endpoint *from, const struct join *join,
                      const struct certificate *sender) {
    struct post *post = parent->post;
    struct member_slot *slot =
        is_ourselves(from) ? &parent->slots[PARENTS_SLOT] : slot_for(parent, join, sender);
    if (slot == NULL) {
        struct refer refer = {.letter = letter_of(post, MESSAGE_REFER), .referral = REFER_FULL};
        send_letter(post, from, BYTES_OF(&refer));
        return;
    }
    bool is_repeated = slot->state != SLOT_FREE && memcmp(&slot->join, join, sizeof *join) == 0;
    if (!is_repeated)
        vacate(parent, slot, PRESENCE_LOST, "is joining again");
    if (!is_repeated && !offer_slot(parent, slot, from, join, sender)) {
        post->stats->community_malformed++;
        return;
    }
    struct welcome welcome = {letter_of(post, MESSAGE_WELCOME),
                              join->offer,
                              slot->offer,
                              slot->session.slot,
                              PARENTS_SLOT,
                              to_wire(&parent->lookups),
                              parent->relays};
    send_letter(post, from, BYTES_OF(&welcome));
}

struct signed_session *parent_session(struct parent *parent, uint16_t slot) {
    return slot < MEMBER_SLOTS && parent->slots[slot].state != SLOT_FREE
               ? &parent->slots[slot].session
               : NULL;
}

static void take_slot(struct parent *parent, struct member_slot *slot) {
    MEMBER_SLOT_EACH(other, parent)
    if (other != slot && other->state != SLOT_FREE &&
        public_key_equal(&other->certificate.key, &slot->certificate.key))
        vacate(parent, other, PRESENCE_LOST, "has restarted, or two nodes have its identity");
    slot->state = SLOT_TAKEN;
    slot->joined_at = parent->post->now;
    slot->false_hits_before = slot->false_hits_at_pull = false_hits_on_shared(parent, slot);
    enter_in_member_list(parent, slot, PRESENCE_JOINED);
    if (!is_ourselves(&slot->session.to))
        log_line("community: %s has joined from %s", slot->certificate.name,
                 endpoint_name(&slot->session.to).string);
}

static bool take_patch(struct parent *parent, struct member_slot *slot, struct text body) {
    struct patch patch;
    uint32_t number;
    if (body.len < sizeof number || !patch_parse(text_after(body, sizeof number), &patch))
        return false;
    memcpy(&number, body.data, sizeof number);
    if (number != slot->news.next_patch)
        return true;
    tables_take(&parent->tables, number_of(parent, slot), &patch);
    slot->news.next_patch++;
    const struct table *table = &parent->tables.each[number_of(parent, slot)];
    slot->news.lacks_room =
        table_lacks_room(table) || (slot->news.lacks_room && !table_is_whole(table));
    slot->patched_at = parent->post->now;
    if (table_lacks_room(table))
        note_trouble(parent->post, "there is no room for the table of %s; raise community.memory",
                     slot->certificate.name);
    return true;
}

bool parent_take_sealed(struct parent *parent, uint16_t number, enum message_type type,
                        struct text body) {
    struct member_slot *slot = &parent->slots[number];
    if (type == MESSAGE_BYE && body.len == sizeof(struct bye)) {
        bool for_good = ((const struct bye *)body.data)->for_good;
        vacate(parent, slot, for_good ? PRESENCE_LEFT : PRESENCE_LOST, "has left");
        return true;
    }
    if (slot->state == SLOT_OFFERED)
        take_slot(parent, slot);
    slot->is_owed_news = true;
    if (type == MESSAGE_BEAT && body.len == sizeof slot->beat) {
        memcpy(&slot->beat, body.data, body.len);
        return true;
    }
    return type == MESSAGE_PATCH && take_patch(parent, slot, body);
}

static void pull_if_due(struct parent *parent, struct member_slot *slot) {
    uint64_t false_hits = false_hits_on_shared(parent, slot);
    if (false_hits - slot->false_hits_at_pull < parent->settings->alpha)
        return;
    slot->false_hits_at_pull = false_hits;
    slot->news.pulls++;
    slot->is_owed_news = true;
    parent->post->stats->community_pulls++;
}

void parent_tick(struct parent *parent) {
    tick_t now = parent->post->now;
    MEMBER_SLOT_EACH(slot, parent) {
        if (slot->state != SLOT_FREE && !is_ourselves(&slot->session.to) &&
            now - slot->session.heard_at > LOST_AFTER)
            vacate(parent, slot, PRESENCE_LOST, "has fallen silent");
        if (slot->state == SLOT_TAKEN)
            pull_if_due(parent, slot);
    }
    if (parent->tester_until != 0 && now >= parent->tester_until) {
        parent->tester_until = 0;
        parent->changes++;
    }
}

static void send_news(struct parent *parent, struct member_slot *slot) {
    char room[MEMBER_LIST_ENTRIES_AT_ONCE * sizeof(struct member_list_entry)];
    struct builder entries = BUILDER_ON(room);
    if (slot->beat.member_list_version < parent->member_list_version)
        LIST_EACH(line, &parent->member_list, struct member_list_line, link)
            if (line->entry.version > slot->beat.member_list_version &&
                entries.len < entries.capacity)
                put(&entries, BYTES_OF(&line->entry));
    send_sealed(parent->post, &slot->session, MESSAGE_NEWS, BYTES_OF(&slot->news), built(&entries));
}

void parent_send_news(struct parent *parent) {
    MEMBER_SLOT_EACH(slot, parent) {
        if (slot->state == SLOT_TAKEN && slot->is_owed_news)
            send_news(parent, slot);
        slot->is_owed_news = false;
    }
}

void parent_expel_revoked(struct parent *parent) {
    MEMBER_SLOT_EACH(slot, parent)
    if (slot->state != SLOT_FREE &&
        is_revoked(parent->post->notary.credentials, &slot->certificate.key))
        vacate(parent, slot, PRESENCE_LEFT, "is revoked");
}

bool parent_has_admitted(const struct parent *parent, const struct endpoint *address) {
    for (size_t i = 0; i < MEMBER_SLOTS; i++)
        if (parent->slots[i].state == SLOT_TAKEN &&
            endpoint_equal(&parent->slots[i].session.to, address))
            return true;
    return false;
}

void parent_admit_tester(struct parent *parent) {
    randombytes_buf(&parent->tester_key, sizeof parent->tester_key);
    parent->tester_until = parent->post->now + TESTER_LASTS;
    parent->changes++;
}

void parent_describe(const struct parent *parent, struct member_table *member_table) {
    member_table->parenting = true;
    for (size_t i = 0; i < MEMBER_SLOTS; i++) {
        member_table->taken[i] = parent->slots[i].state == SLOT_TAKEN;
        member_table->keys[i] = parent->slots[i].session.lookups;
    }
    member_table->taken[MEMBER_SLOTS] = parent->tester_until != 0;
    member_table->keys[MEMBER_SLOTS] = (struct lookup_keys){parent->tester_key, parent->tester_key};
    member_table->banks = parent->tables.banks;
}
