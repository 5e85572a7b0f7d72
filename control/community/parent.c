#include "control/community/parent.h"

#include "cache/base/memory.h"

#include <stdlib.h>

#define SEAT_EACH(name, parent) \
    for (struct seat *name = (parent)->seats; (name) < (parent)->seats + SEATS_MAX; (name)++)

static uint16_t number_of(const struct parent *parent, const struct seat *seat) {
    return (uint16_t)(seat - parent->seats);
}

static uint64_t false_hits_on_board(const struct parent *parent, const struct seat *seat) {
    return load_relaxed(&parent->board->false_hits[number_of(parent, seat)]);
}

uint64_t parent_false_hits(const struct parent *parent, uint16_t seat) {
    return false_hits_on_board(parent, &parent->seats[seat]) -
           parent->seats[seat].false_hits_before;
}

struct parent *parent_create(struct post *post, const struct community_settings *settings,
                             const struct arena *arena) {
    struct parent *parent = memory_zeroed(1, sizeof *parent);
    parent->post = post;
    parent->settings = settings;
    parent->board = &arena->board->community;
    parent->tables.base = arena->mirrors;
    parent->tables.word_count = arena->mirror_bytes / sizeof *arena->mirrors;
    parent->tables.width_max = settings->tables == TABLES_PLAIN ? 1 : BANK_WIDTH_MAX;
    list_init(&parent->roster);
    return parent;
}

void parent_destroy(struct parent *parent, const struct bye *bye) {
    SEAT_EACH(seat, parent)
        if (seat->state != SEAT_FREE && !is_ourselves(&seat->session.to))
            send_sealed(parent->post, &seat->session, MESSAGE_BYE, BYTES_OF(bye), TEXT(""));
    free(parent);
}

static void enter_in_roster(struct parent *parent, const struct seat *seat,
                            enum presence presence) {
    struct roster_line *line = &parent->lines[number_of(parent, seat)];
    line->entry = (struct roster_entry){++parent->roster_version,   number_of(parent, seat),
                                        (uint8_t)presence,          seat->join.letter.candidacy,
                                        to_wire(&seat->session.to), seat->join.http};
    list_move_to_end(&parent->roster, &line->link);
    parent->changes++;
    SEAT_EACH(each, parent)
        each->is_owed_news = true;
}

static void vacate(struct parent *parent, struct seat *seat, enum presence presence,
                   const char *how) {
    if (seat->state == SEAT_TAKEN) {
        log_line("community: %s %s", seat->certificate.name, how);
        enter_in_roster(parent, seat, presence);
    }
    tables_drop(&parent->tables, number_of(parent, seat));
    *seat = (struct seat){0};
}

/* One that it has been offered already, or else the one that has been free for longest. NULL if all
 * are in use. */
static struct seat *seat_for(struct parent *parent, const struct join *join,
                             const struct certificate *sender) {
    struct seat *best = NULL;
    for (struct seat *seat = parent->seats + PARENTS_SEAT + 1; seat < parent->seats + SEATS_MAX;
         seat++) {
        bool is_its_own =
            seat->state != SEAT_FREE && public_key_equal(&seat->certificate.key, &sender->key);
        if (is_its_own && (seat->state == SEAT_OFFERED ||
                           memcmp(&seat->join.offer, &join->offer, sizeof join->offer) == 0))
            return seat;
        if (seat->state == SEAT_FREE &&
            (best == NULL || parent->lines[number_of(parent, seat)].entry.version <
                                 parent->lines[number_of(parent, best)].entry.version))
            best = seat;
    }
    return best;
}

static bool offer_seat(struct parent *parent, struct seat *seat, const struct endpoint *to,
                       const struct join *join, const struct certificate *sender) {
    struct offer_pair offer = offer_create();
    *seat = (struct seat){
        .certificate = *sender,
        .join = *join,
        .offer = offer.public,
        .session = {.to = *to, .seat = number_of(parent, seat), .heard_at = parent->post->now}};
    seat->state =
        session_agree(&seat->session, true, &offer, &join->offer) ? SEAT_OFFERED : SEAT_FREE;
    return seat->state == SEAT_OFFERED;
}

void parent_take_join(struct parent *parent, const struct endpoint *from, const struct join *join,
                      const struct certificate *sender) {
    struct post *post = parent->post;
    struct seat *seat =
        is_ourselves(from) ? &parent->seats[PARENTS_SEAT] : seat_for(parent, join, sender);
    if (seat == NULL) {
        struct refer refer = {.letter = letter_of(post, MESSAGE_REFER), .referral = REFER_FULL};
        send_letter(post, from, BYTES_OF(&refer));
        return;
    }
    bool is_repeated = seat->state != SEAT_FREE && memcmp(&seat->join, join, sizeof *join) == 0;
    if (!is_repeated)
        vacate(parent, seat, PRESENCE_LOST, "is joining again");
    if (!is_repeated && !offer_seat(parent, seat, from, join, sender)) {
        post->stats->community_malformed++;
        return;
    }
    struct welcome welcome = {letter_of(post, MESSAGE_WELCOME),
                              join->offer,
                              seat->offer,
                              seat->session.seat,
                              PARENTS_SEAT,
                              to_wire(&parent->lookups),
                              parent->relays};
    send_letter(post, from, BYTES_OF(&welcome));
}

struct signed_session *parent_session(struct parent *parent, uint16_t seat) {
    return seat < SEATS_MAX && parent->seats[seat].state != SEAT_FREE ? &parent->seats[seat].session
                                                                      : NULL;
}

static void take_seat(struct parent *parent, struct seat *seat) {
    SEAT_EACH(other, parent)
        if (other != seat && other->state != SEAT_FREE &&
            public_key_equal(&other->certificate.key, &seat->certificate.key))
            vacate(parent, other, PRESENCE_LOST, "has restarted, or two nodes have its identity");
    seat->state = SEAT_TAKEN;
    seat->joined_at = parent->post->now;
    seat->false_hits_before = seat->false_hits_at_pull = false_hits_on_board(parent, seat);
    enter_in_roster(parent, seat, PRESENCE_SEATED);
    if (!is_ourselves(&seat->session.to))
        log_line("community: %s has joined from %s", seat->certificate.name,
                 endpoint_name(&seat->session.to).string);
}

static bool take_patch(struct parent *parent, struct seat *seat, struct text body) {
    struct patch patch;
    uint32_t number;
    if (body.len < sizeof number || !patch_parse(text_after(body, sizeof number), &patch))
        return false;
    memcpy(&number, body.data, sizeof number);
    if (number != seat->news.next_patch)
        return true;
    tables_take(&parent->tables, number_of(parent, seat), &patch);
    seat->news.next_patch++;
    const struct table *table = &parent->tables.each[number_of(parent, seat)];
    seat->news.lacks_room =
        table_lacks_room(table) || (seat->news.lacks_room && !table_is_whole(table));
    seat->patched_at = parent->post->now;
    if (table_lacks_room(table))
        note_trouble(parent->post, "there is no room for the table of %s; raise community.memory",
                     seat->certificate.name);
    return true;
}

bool parent_take_sealed(struct parent *parent, uint16_t number, enum message_type type,
                        struct text body) {
    struct seat *seat = &parent->seats[number];
    if (type == MESSAGE_BYE && body.len == sizeof(struct bye)) {
        bool for_good = ((const struct bye *)body.data)->for_good;
        vacate(parent, seat, for_good ? PRESENCE_LEFT : PRESENCE_LOST, "has left");
        return true;
    }
    if (seat->state == SEAT_OFFERED)
        take_seat(parent, seat);
    seat->is_owed_news = true;
    if (type == MESSAGE_BEAT && body.len == sizeof seat->beat) {
        memcpy(&seat->beat, body.data, body.len);
        return true;
    }
    return type == MESSAGE_PATCH && take_patch(parent, seat, body);
}

static void pull_if_due(struct parent *parent, struct seat *seat) {
    uint64_t false_hits = false_hits_on_board(parent, seat);
    if (false_hits - seat->false_hits_at_pull < parent->settings->alpha)
        return;
    seat->false_hits_at_pull = false_hits;
    seat->news.pulls++;
    seat->is_owed_news = true;
    parent->post->stats->community_pulls++;
}

void parent_tick(struct parent *parent) {
    tick_t now = parent->post->now;
    SEAT_EACH(seat, parent) {
        if (seat->state != SEAT_FREE && !is_ourselves(&seat->session.to) &&
            now - seat->session.heard_at > LOST_AFTER)
            vacate(parent, seat, PRESENCE_LOST, "has fallen silent");
        if (seat->state == SEAT_TAKEN)
            pull_if_due(parent, seat);
    }
    if (parent->tester_until != 0 && now >= parent->tester_until) {
        parent->tester_until = 0;
        parent->changes++;
    }
}

static void send_news(struct parent *parent, struct seat *seat) {
    char room[ROSTER_ENTRIES_AT_ONCE * sizeof(struct roster_entry)];
    struct builder entries = BUILDER_ON(room);
    if (seat->beat.roster_version < parent->roster_version)
        LIST_EACH(line, &parent->roster, struct roster_line, link)
            if (line->entry.version > seat->beat.roster_version && entries.len < entries.capacity)
                put(&entries, BYTES_OF(&line->entry));
    send_sealed(parent->post, &seat->session, MESSAGE_NEWS, BYTES_OF(&seat->news), built(&entries));
}

void parent_send_news(struct parent *parent) {
    SEAT_EACH(seat, parent) {
        if (seat->state == SEAT_TAKEN && seat->is_owed_news)
            send_news(parent, seat);
        seat->is_owed_news = false;
    }
}

void parent_expel_revoked(struct parent *parent) {
    SEAT_EACH(seat, parent)
        if (seat->state != SEAT_FREE &&
            is_revoked(parent->post->notary.credentials, &seat->certificate.key))
            vacate(parent, seat, PRESENCE_LEFT, "is revoked");
}

bool parent_has_seated(const struct parent *parent, const struct endpoint *address) {
    for (size_t i = 0; i < SEATS_MAX; i++)
        if (parent->seats[i].state == SEAT_TAKEN &&
            endpoint_equal(&parent->seats[i].session.to, address))
            return true;
    return false;
}

void parent_admit_tester(struct parent *parent) {
    randombytes_buf(&parent->tester_key, sizeof parent->tester_key);
    parent->tester_until = parent->post->now + TESTER_LASTS;
    parent->changes++;
}

void parent_describe(const struct parent *parent, struct seating *seating) {
    seating->parenting = true;
    for (size_t i = 0; i < SEATS_MAX; i++) {
        seating->taken[i] = parent->seats[i].state == SEAT_TAKEN;
        seating->keys[i] = parent->seats[i].session.lookups;
    }
    seating->taken[SEATS_MAX] = parent->tester_until != 0;
    seating->keys[SEATS_MAX] = (struct lookup_keys){parent->tester_key, parent->tester_key};
    seating->banks = parent->tables.banks;
}
