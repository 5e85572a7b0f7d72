#include "control/community/post.h"

#include <stdarg.h>
#include <stdio.h>

/* Checking so many takes a fifth of our time. Members' own messages are sealed, and get by. */
#define LETTERS_PER_SECOND 2000
#define TROUBLE_LOG_GAP (10 * SECOND)

struct offer_pair offer_create(void) {
    struct offer_pair pair;
    crypto_kx_keypair(pair.public.bytes, pair.secret);
    return pair;
}

bool session_agree(struct signed_session *session, bool as_parent, const struct offer_pair *own,
                   const struct offer *other) {
    struct seal_key in[2], out[2];
    _Static_assert(sizeof in == crypto_kx_SESSIONKEYBYTES, "a key for each of two uses");
    if ((as_parent ? crypto_kx_server_session_keys : crypto_kx_client_session_keys)(
            (uint8_t *)in, (uint8_t *)out, own->public.bytes, own->secret, other->bytes) != 0)
        return false;
    session->receiving = in[0];
    session->sending = out[0];
    session->lookups =
        as_parent ? (struct lookup_keys){in[1], out[1]} : (struct lookup_keys){out[1], in[1]};
    return true;
}

static void dispatch(struct post *post, const struct endpoint *to, const struct builder *message) {
    ASSERT(!message->overflowed);
    if (!is_ourselves(to)) {
        post->stats->community_messages++;
        post->stats->community_bytes += bytes_on_wire(message->len, &to->address);
        post->send(post, to, built(message));
        return;
    }
    struct datagram *slot = RING_VACANT(&post->looped, post->loop);
    if (slot == NULL)
        return;
    slot->len = message->len;
    memcpy(slot->bytes, message->data, message->len);
    ring_produce(&post->looped);
}

void send_letter(struct post *post, const struct endpoint *to, struct text message) {
    char room[DATAGRAM_BYTES_MAX];
    struct builder out = BUILDER_ON(room);
    put(&out, message);
    put_endorsement(&out, &post->notary, post->purpose, post->wall);
    dispatch(post, to, &out);
}

void send_sealed(struct post *post, struct signed_session *session, enum message_type type,
                 struct text body, struct text more) {
    char room[DATAGRAM_BYTES_MAX];
    struct builder out = BUILDER_ON(room);
    struct sealed_header header = {COMMUNITY_VERSION, (uint8_t)type, session->slot,
                                   ++session->serial};
    put(&out, BYTES_OF(&header));
    put(&out, body);
    put(&out, more);
    put_seal(&out, &session->sending);
    dispatch(post, &session->to, &out);
}

void note_trouble(struct post *post, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(post->trouble.message, sizeof post->trouble.message, format, arguments);
    va_end(arguments);
    post->trouble_at = post->now;
    if (post->trouble_logged_at != 0 && post->now - post->trouble_logged_at < TROUBLE_LOG_GAP)
        return;
    post->trouble_logged_at = post->now;
    log_line("community: %s", post->trouble.message);
}

bool open_letter(struct post *post, const struct endpoint *from, struct text *message,
                 const struct certificate **sender) {
    static const char *const causes[] = {
        [FOUND_MALFORMED] = NULL,
        [FOUND_STRANGER] = "its identity is not from our operator's key",
        [FOUND_REVOKED] = "its identity is revoked",
        [FOUND_FORGED] = "it has another community.name, or its signature is wrong",
        [FOUND_UNTIMELY] = "its clock differs from ours by over a minute, or it is a replay",
        [FOUND_REPLAYED] = NULL,
    };
    post->letters.per_second = LETTERS_PER_SECOND;
    if (!is_ourselves(from) && !rate_allows(&post->letters, post->now)) {
        post->stats->community_throttled++;
        return false;
    }
    enum finding finding = notary_check(&post->notary, post->purpose, message, sender, post->wall);
    if (finding == FOUND_SOUND)
        return true;
    post->stats->community_malformed += finding == FOUND_MALFORMED;
    post->stats->community_unsigned += is_found_unsigned(finding);
    post->stats->community_replayed += is_found_replayed(finding);
    if (causes[finding] != NULL)
        note_trouble(post, "dropped a message from %s, as %s",
                     is_ourselves(from) ? "this node" : endpoint_name(from).string,
                     causes[finding]);
    return false;
}

bool open_sealed(struct post *post, struct signed_session *session, struct text *message) {
    const struct sealed_header *header = (const struct sealed_header *)message->data;
    if (session == NULL || header->slot != session->slot ||
        !is_sealed(*message, &session->receiving)) {
        post->stats->community_unsigned++;
        return false;
    }
    if (!window_admits(&session->window, header->serial)) {
        post->stats->community_replayed++;
        return false;
    }
    session->heard_at = post->now;
    *message = text_between((const char *)(header + 1), text_end(*message) - SEAL_BYTES);
    return true;
}
