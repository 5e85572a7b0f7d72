#include "control/community/child.h"

#define ROOM_RETRY (10 * SECOND)

void child_send_join(struct child *child, const struct endpoint *to, const struct endpoint *http) {
    struct join join = {letter_of(child->post, MESSAGE_JOIN), child->offer.public, to_wire(http)};
    send_letter(child->post, to, BYTES_OF(&join));
}

bool child_made_offer(const struct child *child, const struct offer *offer) {
    return memcmp(offer, &child->offer.public, sizeof *offer) == 0;
}

bool child_join(struct child *child, const struct endpoint *from, const struct welcome *welcome,
                const struct certificate *parent) {
    struct signed_session session = {
        .to = *from, .slot = welcome->slot, .heard_at = child->post->now};
    if (welcome->slot >= MEMBER_SLOTS || welcome->parents_slot >= MEMBER_SLOTS ||
        !session_agree(&session, false, &child->offer, &welcome->parents))
        return false;
    child_leave(child, &(struct bye){0});
    child->offer = offer_create();
    child->joined = true;
    child->joined_at = child->post->now;
    child->session = session;
    child->welcome = *welcome;
    child->parent = *parent;
    child->beat_at = child->lacks_room_since = child->pulls = 0;
    child->changes++;
    child->post->stats->community_joins++;
    pusher_restart(&child->pusher);
    return true;
}

static void note_contact(struct child *child, const struct member_list_entry *entry) {
    struct endpoint address = from_wire(entry->control);
    if (is_ourselves(&address) || entry->candidacy.id == child->post->candidacy.id)
        return;
    if (entry->presence == PRESENCE_LEFT)
        contacts_forget(child->contacts, &address);
    else
        contacts_note(child->contacts, &address, entry->candidacy, child->post->now);
}

void child_leave(struct child *child, const struct bye *bye) {
    if (!child->joined)
        return;
    if (bye != NULL && !is_ourselves(&child->session.to))
        send_sealed(child->post, &child->session, MESSAGE_BYE, BYTES_OF(bye), TEXT(""));
    if (!is_ourselves(&child->session.to))
        contacts_note(child->contacts, &child->session.to, child->welcome.letter.candidacy,
                      child->post->now);
    for (size_t slot = 0; slot < MEMBER_SLOTS; slot++)
        if (child->member_list[slot].presence == PRESENCE_JOINED)
            note_contact(child, &child->member_list[slot]);
    memset(child->member_list, 0, sizeof child->member_list);
    child->member_list_version = child->member_count = 0;
    child->joined = false;
    child->changes++;
}

static void take_entry(struct child *child, const struct member_list_entry *entry) {
    struct member_list_entry *ours = &child->member_list[entry->slot];
    child->beat_at = 0; /* which asks for more */
    if (entry->version <= child->member_list_version)
        return;
    child->member_count +=
        (uint32_t)(entry->presence == PRESENCE_JOINED) - (ours->presence == PRESENCE_JOINED);
    *ours = *entry;
    child->member_list_version = entry->version;
    child->changes++;
    note_contact(child, entry);
}

bool child_take_news(struct child *child, struct text body) {
    const struct news *news = (const struct news *)body.data;
    if (body.len < sizeof *news ||
        (body.len - sizeof *news) % sizeof(struct member_list_entry) != 0)
        return false;
    for (const struct member_list_entry *entry = (const struct member_list_entry *)(news + 1);
         (const char *)entry < text_end(body); entry++) {
        if (entry->slot >= MEMBER_SLOTS || entry->presence > PRESENCE_LEFT)
            return false;
        take_entry(child, entry);
    }
    pusher_take_ack(&child->pusher, news->next_patch, child->post->now);
    if ((int32_t)(news->pulls - child->pulls) > 0) {
        child->pulls = news->pulls;
        child->pulled = true;
    }
    if (!news->lacks_room || child->lacks_room_since == 0)
        child->lacks_room_since = news->lacks_room ? child->post->now : 0;
    return true;
}

static void push_if_due(struct child *child) {
    tick_t now = child->post->now;
    if (child->unpushed == 0)
        child->unpushed_since = now;
    bool is_due = child->pulled || child->unpushed >= child->settings->beta ||
                  now - child->unpushed_since >= child->settings->push_after;
    if (is_due && pusher_push(&child->pusher)) {
        child->post->stats->community_pushes += child->unpushed > 0;
        child->unpushed = 0;
        child->unpushed_since = now;
        child->pulled = false;
    }
    if (child->lacks_room_since != 0 && now - child->lacks_room_since >= ROOM_RETRY &&
        !pusher_is_busy(&child->pusher)) {
        note_trouble(child->post,
                     "the parent has no room for our filter; raise its community.memory");
        child->lacks_room_since = now;
        pusher_resend_all(&child->pusher);
    }
}

void child_tick(struct child *child) {
    struct post *post = child->post;
    if (post->now >= child->beat_at) {
        struct beat beat = {child->member_list_version, child->local_hits, child->quasi_hits};
        send_sealed(post, &child->session, MESSAGE_BEAT, BYTES_OF(&beat), TEXT(""));
        child->beat_at = post->now + BEAT_EVERY;
    }
    push_if_due(child);
    pusher_tick(&child->pusher, post, &child->session);
}

/* Only once the parent has us on its member list, as its workers do not know our key before. */
void child_describe(const struct child *child, struct member_table *member_table) {
    member_table->joined =
        child->joined && child->member_list[child->session.slot].presence == PRESENCE_JOINED;
    if (!member_table->joined)
        return;
    member_table->own_slot = child->session.slot;
    member_table->parents_slot = child->welcome.parents_slot;
    member_table->lookups = from_wire(child->welcome.lookups);
    member_table->parent_relays = child->welcome.relays;
    member_table->own_keys = child->session.lookups;
    for (size_t slot = 0; slot < MEMBER_SLOTS; slot++)
        if (child->member_list[slot].presence == PRESENCE_JOINED)
            member_table->members[slot] = from_wire(child->member_list[slot].http);
}
