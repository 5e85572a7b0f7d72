#include "control/community/node.h"

#include <stdio.h>

#define ROUND (500 * MILLISECOND)
/* Three rounds in which no better candidate answers. */
#define TAKE_OVER_AFTER (3 * ROUND)
#define BEST_ASKED_EACH_ROUND 8
#define OTHERS_ASKED_EACH_ROUND 8
#define INVITED_EACH_ROUND 64
/* Soon after it was last heard of, and later. */
#define INVITE_GAP SECOND
#define INVITE_GAP_LATER (4 * SECOND)
#define LATER (60 * SECOND)
#define TROUBLE_SHOWN_FOR (15 * SECOND)

static void publish(struct node *node) {
    uint64_t changes =
        node->child.changes +
        (node->parent != NULL ? node->parent->changes + node->parent->tables.changes : 0);
    if (changes == node->published_changes)
        return;
    node->published_changes = changes;
    memset(&node->member_table, 0, sizeof node->member_table);
    child_describe(&node->child, &node->member_table);
    if (node->parent != NULL)
        parent_describe(node->parent, &node->member_table);
    PUBLISH(&node->arena.shared->community.member_table, &node->member_table);
}

static void publish_anyway(struct node *node) {
    node->published_changes = UINT64_MAX;
    publish(node);
}

void node_init(struct node *node, const struct arena *arena,
               const struct community_settings *settings) {
    node->arena = *arena;
    node->settings = node->child.settings = settings;
    node->child.post = &node->post;
    node->child.contacts = &node->contacts;
    publish_anyway(node); /* our predecessor's keys have gone with it */
}

void node_release(struct node *node) {
    node_stop(node, false);
    unsent_release(&node->child.pusher.unsent);
}

static void ask_to_join(struct node *node, const struct endpoint *to) {
    child_send_join(&node->child, to, &node->setup.http);
}

static void become_parent(struct node *node) {
    log_line("community: this node is the parent%s",
             node->setup.candidacy.configured ? "" : ", as it has found no better");
    node->parent = parent_create(&node->post, node->settings, &node->arena);
    node->parent->lookups = node->setup.lookups;
    node->parent->relays = node->setup.relays;
    node->round_at = 0;
    publish_anyway(node);
}

static void step_down(struct node *node, const struct bye *bye) {
    if (node->parent != NULL)
        parent_destroy(node->parent, bye);
    node->parent = NULL;
    publish_anyway(node);
}

static void become_orphan(struct node *node, const struct bye *bye) {
    child_leave(&node->child, bye);
    node->deferred_at = node->post.now;
    node->round_at = 0;
    node->has_followed_lead = false;
}

void node_stop(struct node *node, bool for_good) {
    const struct bye bye = {.for_good = for_good};
    if (!node->running)
        return;
    become_orphan(node, &bye);
    step_down(node, &bye);
    ring_consume(&node->post.looped, ring_count(&node->post.looped));
    node->contacts.count = for_good ? 0 : node->contacts.count;
    node->may_take_over &= !for_good;
    node->post.trouble.message[0] = '\0';
    node->running = false;
}

static bool is_same_place(const struct node_setup *a, const struct node_setup *b) {
    return strcmp(a->community, b->community) == 0 &&
           endpoint_equal(&a->first_parent, &b->first_parent);
}

static bool is_same_member(const struct node_setup *a, const struct node_setup *b) {
    return endpoint_equal(&a->http, &b->http) && endpoint_equal(&a->lookups, &b->lookups) &&
           a->relays == b->relays && memcmp(&a->candidacy, &b->candidacy, sizeof a->candidacy) == 0;
}

static void follow_revocations(struct node *node) {
    const struct credentials *credentials = node->post.notary.credentials;
    if (is_revoked(credentials, &credentials->keys.public)) {
        node_stop(node, true);
        note_trouble(&node->post, "our own identity is revoked");
    } else if (node->parent != NULL) {
        parent_expel_revoked(node->parent);
    } else if (node->child.joined && is_revoked(credentials, &node->child.parent.key)) {
        log_line("community: our parent %s is revoked", node->child.parent.name);
        become_orphan(node, &(struct bye){.for_good = true});
    }
}

void node_start(struct node *node, const struct node_setup *setup) {
    if (!is_same_place(&node->setup, setup) || !is_same_member(&node->setup, setup))
        node_stop(node, !is_same_place(&node->setup, setup));
    if (!node->running) {
        node->running = true;
        node->setup = *setup;
        node->post.candidacy = setup->candidacy;
        snprintf(node->post.purpose, sizeof node->post.purpose, "umbel community %d %s",
                 COMMUNITY_VERSION, setup->community);
        node->child.offer = offer_create();
        become_orphan(node, NULL);
        if (setup->candidacy.configured)
            become_parent(node);
    }
    follow_revocations(node);
}

static bool is_orphan(const struct node *node) {
    return node->parent == NULL && !node->child.joined;
}

static bool is_better_parent(const struct node *node, struct candidacy other) {
    return is_orphan(node) ||
           outranks(other, node->parent != NULL ? node->post.candidacy
                                                : node->child.welcome.letter.candidacy);
}

static void refer(struct node *node, const struct endpoint *to) {
    struct refer refer = {.letter = letter_of(&node->post, MESSAGE_REFER)};
    if (node->child.joined) {
        refer.referral = REFER_TO_PARENT;
        refer.parent = to_wire(&node->child.session.to);
    }
    send_letter(&node->post, to, BYTES_OF(&refer));
}

/* Of where a parent is. One a round is followed at once, so that wrong ones cannot go round in
 * circles. */
static void take_lead(struct node *node, const struct endpoint *lead) {
    if (is_ourselves(lead) || !address_is_host(&lead->address))
        return;
    contacts_note(&node->contacts, lead, (struct candidacy){0}, node->post.now);
    if (is_orphan(node) && !node->has_followed_lead)
        ask_to_join(node, lead);
    node->has_followed_lead = true;
}

static void take_join(struct node *node, const struct endpoint *from, const struct letter *letter,
                      const struct certificate *sender) {
    if (node->parent != NULL) {
        parent_take_join(node->parent, from, (const struct join *)letter, sender);
    } else if (!is_ourselves(from)) {
        contacts_note(&node->contacts, from, letter->candidacy, node->post.now);
        node->may_take_over = true;
        refer(node, from);
    }
}

static void take_welcome(struct node *node, const struct endpoint *from,
                         const struct letter *letter, const struct certificate *sender) {
    const struct welcome *welcome = (const struct welcome *)letter;
    bool is_wanted = is_ourselves(from) ? node->parent != NULL && !node->child.joined
                                        : is_better_parent(node, letter->candidacy);
    if (!is_wanted || !child_made_offer(&node->child, &welcome->childs))
        return;
    if (!child_join(&node->child, from, welcome, sender)) {
        node->post.stats->community_malformed++;
        return;
    }
    node->may_take_over = true;
    node->post.trouble.message[0] = '\0';
    if (is_ourselves(from))
        return;
    log_line("community: joined %s at %s%s", sender->name, endpoint_name(from).string,
             node->parent != NULL ? ", which outranks us as the parent" : "");
    step_down(node, &(struct bye){.successor = to_wire(from)});
}

static void take_refer(struct node *node, const struct endpoint *from, const struct letter *letter,
                       const struct certificate *sender) {
    const struct refer *refer = (const struct refer *)letter;
    struct endpoint lead = from_wire(refer->parent);
    contacts_note(&node->contacts, from, letter->candidacy, node->post.now);
    if (refer->referral == REFER_TO_PARENT)
        take_lead(node, &lead);
    if (refer->referral == REFER_FULL)
        note_trouble(&node->post, "the parent %s has all %d children that it can take",
                     sender->name, MEMBER_SLOTS - 1);
    if (refer->referral == REFER_FULL ||
        (refer->referral == REFER_SEEKING && outranks(letter->candidacy, node->post.candidacy)))
        node->deferred_at = node->post.now;
}

/* A parent that is the better invites the other in turn. */
static void take_invite(struct node *node, const struct endpoint *from, const struct letter *letter,
                        const struct certificate *sender) {
    (void)sender;
    contacts_note(&node->contacts, from, letter->candidacy, node->post.now);
    if (is_better_parent(node, letter->candidacy))
        ask_to_join(node, from);
    else if (node->parent == NULL &&
             letter->candidacy.id != node->child.welcome.letter.candidacy.id)
        refer(node, from);
}

static bool take_letter(struct node *node, const struct endpoint *from, struct text message) {
    static const struct {
        size_t size;
        void (*take)(struct node *, const struct endpoint *, const struct letter *,
                     const struct certificate *);
    } kinds[] = {
        [MESSAGE_JOIN] = {sizeof(struct join), take_join},
        [MESSAGE_WELCOME] = {sizeof(struct welcome), take_welcome},
        [MESSAGE_REFER] = {sizeof(struct refer), take_refer},
        [MESSAGE_INVITE] = {sizeof(struct letter), take_invite},
    };
    const struct letter *letter = (const struct letter *)message.data;
    const struct certificate *sender;
    if (letter->type >= COUNT_OF(kinds) || kinds[letter->type].take == NULL ||
        message.len != kinds[letter->type].size + sizeof(struct endorsement))
        return false;
    if (!open_letter(&node->post, from, &message, &sender))
        return true;
    if (letter->candidacy.id != key_id(&sender->key))
        return false;
    /* We may be our own community.parent, where all nodes have one configuration. */
    if (letter->candidacy.id != node->post.candidacy.id || is_ourselves(from))
        kinds[letter->type].take(node, from, letter, sender);
    else if (letter->type == MESSAGE_JOIN &&
             !child_made_offer(&node->child, &((const struct join *)letter)->offer))
        note_trouble(&node->post, "the node at %s has the same identity as we",
                     endpoint_name(from).string);
    return true;
}

static bool take_from_parent(struct node *node, enum message_type type, struct text body) {
    if (type == MESSAGE_NEWS)
        return child_take_news(&node->child, body);
    const struct bye *bye = (const struct bye *)body.data;
    if (type != MESSAGE_BYE || body.len != sizeof *bye)
        return false;
    struct endpoint successor = from_wire(bye->successor);
    log_line("community: our parent %s has stepped down", node->child.parent.name);
    become_orphan(node, NULL);
    if (bye->for_good)
        contacts_forget(&node->contacts, &node->child.session.to);
    take_lead(node, &successor);
    return true;
}

/* False if it is malformed. */
static bool take_message(struct node *node, const struct endpoint *from, struct text message) {
    const struct sealed_header *header = sealed_header_of(message);
    if (header == NULL || header->type > MESSAGE_BYE)
        return false;
    if (header->type < MESSAGE_BEAT)
        return take_letter(node, from, message);
    if (node->parent != NULL && header->type != MESSAGE_NEWS)
        return !open_sealed(&node->post, parent_session(node->parent, header->slot), &message) ||
               parent_take_sealed(node->parent, header->slot, header->type, message);
    return !open_sealed(&node->post, node->child.joined ? &node->child.session : NULL, &message) ||
           take_from_parent(node, header->type, message);
}

void node_receive(struct node *node, const struct endpoint *from, struct text message) {
    if (node->running && !take_message(node, from, message))
        node->post.stats->community_malformed++;
}

static void ask_if_willing(struct node *node, const struct contact *contact) {
    if ((contact->candidacy.id == 0 || is_willing(contact->candidacy)) &&
        !endpoint_equal(&contact->address, &node->setup.first_parent))
        ask_to_join(node, &contact->address);
}

static void seek_parent(struct node *node) {
    struct contacts *contacts = &node->contacts;
    if (!is_ourselves(&node->setup.first_parent))
        ask_to_join(node, &node->setup.first_parent);
    for (uint32_t i = 0;
         i < min_of(contacts->count, BEST_ASKED_EACH_ROUND + OTHERS_ASKED_EACH_ROUND); i++)
        ask_if_willing(
            node,
            i < BEST_ASKED_EACH_ROUND
                ? &contacts->each[i]
                : &contacts->each[BEST_ASKED_EACH_ROUND +
                                  contacts->turn++ % (contacts->count - BEST_ASKED_EACH_ROUND)]);
}

static void invite(struct node *node, struct contact *contact) {
    struct letter letter = letter_of(&node->post, MESSAGE_INVITE);
    contact->invited_at = node->post.now;
    send_letter(&node->post, &contact->address, BYTES_OF(&letter));
}

void node_invite(struct node *node, const struct endpoint *address) {
    invite(node, contacts_note(&node->contacts, address, (struct candidacy){0}, node->post.now));
}

static void invite_absent(struct node *node) {
    struct contacts *contacts = &node->contacts;
    tick_t now = node->post.now;
    if (!is_ourselves(&node->setup.first_parent))
        contacts_note(contacts, &node->setup.first_parent, (struct candidacy){0}, now);
    for (uint32_t left = contacts->count, sent = 0; left > 0 && sent < INVITED_EACH_ROUND; left--) {
        struct contact *contact = contacts_next(contacts);
        tick_t gap = now - contact->noted_at < LATER ? INVITE_GAP : INVITE_GAP_LATER;
        if (parent_has_admitted(node->parent, &contact->address)) {
            contact->noted_at = now;
        } else if (contact->invited_at == 0 || now - contact->invited_at >= gap) {
            invite(node, contact);
            sent++;
        }
    }
}

static void review_trouble(struct node *node) {
    struct post *post = &node->post;
    if (post->now - post->trouble_at > TROUBLE_SHOWN_FOR)
        post->trouble.message[0] = '\0';
    if (is_orphan(node) && post->trouble.message[0] == '\0' &&
        !is_ourselves(&node->setup.first_parent) && post->now - node->deferred_at > LOST_AFTER)
        note_trouble(post,
                     "no parent answers at %s; that must be its kernel's address, and its log says "
                     "why if it refuses us",
                     endpoint_name(&node->setup.first_parent).string);
}

static void begin_round(struct node *node) {
    node->round_at = node->post.now + ROUND;
    node->has_followed_lead = false;
    review_trouble(node);
    if (node->parent == NULL && node->child.joined)
        return;
    contacts_tidy(&node->contacts, node->post.now);
    if (node->parent != NULL && !node->child.joined)
        ask_to_join(node, &OURSELVES);
    (node->parent != NULL ? invite_absent : seek_parent)(node);
}

/* Only those that are there now, as each may bring another. */
static void take_looped(struct node *node) {
    struct post *post = &node->post;
    for (uint32_t left = ring_count(&post->looped); left > 0;
         left--, ring_consume(&post->looped, 1)) {
        const struct datagram *datagram = RING_AT(post->loop, post->looped.consumed);
        node_receive(node, &OURSELVES, (struct text){datagram->bytes, datagram->len});
    }
}

void node_tick(struct node *node) {
    tick_t now = node->post.now;
    if (!node->running)
        return;
    take_looped(node);
    if (node->parent == NULL && node->child.joined &&
        now - node->child.session.heard_at > LOST_AFTER) {
        log_line("community: our parent %s has fallen silent", node->child.parent.name);
        become_orphan(node, NULL);
    }
    if (is_orphan(node) && node->may_take_over && is_willing(node->post.candidacy) &&
        now - node->deferred_at >= TAKE_OVER_AFTER)
        become_parent(node);
    if (now >= node->round_at)
        begin_round(node);
    if (node->child.joined)
        child_tick(&node->child);
    if (node->parent != NULL)
        parent_tick(node->parent);
    publish(node);
    if (node->parent != NULL)
        parent_send_news(node->parent);
}
