#include "control/trust/notary.h"

void put_endorsement(struct builder *message, struct notary *notary, const char *purpose,
                     wall_t now) {
    /* After our clock has been put right, nobody whose own is right remembers the stamps from
     * before. */
    bool was_fast = notary->last_stamp / 1000 > (uint64_t)now + CLOCKS_DIFFER_MAX_MS;
    notary->last_stamp = max_of(was_fast ? 0 : notary->last_stamp + 1, (uint64_t)now * 1000);
    put(message, BYTES_OF(&notary->last_stamp));
    put(message, BYTES_OF(&notary->credentials->identity.certificate));
    struct signature signature = sign_for(purpose, built(message), &notary->credentials->keys);
    put(message, BYTES_OF(&signature));
}

/* Its own, or else that of whoever has been silent for longest. */
static struct sender_memory *memory_for(struct notary *notary, uint64_t id) {
    struct sender_memory *oldest = notary->senders;
    for (struct sender_memory *each = notary->senders; each < notary->senders + SENDERS_REMEMBERED;
         each++) {
        if (each->id == id)
            return each;
        oldest = each->stamp < oldest->stamp ? each : oldest;
    }
    *oldest = (struct sender_memory){.id = id};
    return oldest;
}

enum finding endorsement_check(const struct credentials *credentials, const char *purpose,
                               struct text message) {
    if (message.len < sizeof(struct endorsement))
        return FOUND_MALFORMED;
    const struct endorsement *end = endorsement_of(message);
    if (!certificate_is_signed(&end->sender, TO_CERTIFY, &credentials->identity.authority))
        return FOUND_STRANGER;
    if (is_revoked(credentials, &end->sender.key))
        return FOUND_REVOKED;
    if (!is_signed_for(purpose, text_between(message.data, (const char *)&end->signature),
                       &end->signature, &end->sender.key))
        return FOUND_FORGED;
    return FOUND_SOUND;
}

enum finding notary_check(struct notary *notary, const char *purpose, struct text *message,
                          const struct certificate **sender, wall_t now) {
    enum finding finding = endorsement_check(notary->credentials, purpose, *message);
    if (finding != FOUND_SOUND)
        return finding;
    const struct endorsement *end = endorsement_of(*message);
    uint64_t sent = end->stamp / 1000;
    if (max_of(sent, (uint64_t)now) - min_of(sent, (uint64_t)now) > CLOCKS_DIFFER_MAX_MS)
        return FOUND_UNTIMELY;
    struct sender_memory *memory = memory_for(notary, key_id(&end->sender.key));
    if (end->stamp <= memory->stamp)
        return FOUND_REPLAYED;
    memory->stamp = end->stamp;
    message->len -= sizeof *end;
    *sender = &end->sender;
    return FOUND_SOUND;
}
