#include "cache/store/claim.h"

/* A word is 24 bits of tag, two flags, a verdict or 0 for a claim, and when it lapses, in
 * milliseconds. */
#define TAG_MASK (UINT64_MAX << 40)
#define LASTING (UINT64_C(1) << 39)       /* marks a lasting verdict */
#define AFTER_VERDICT (UINT64_C(1) << 38) /* marks a claim that has replaced a verdict */
#define VERDICT_SHIFT 32
#define VERDICT_MASK 0x3f
#define LASTING_SPAN (120 * SECOND)
#define PASSING_SPAN (100 * MILLISECOND) /* until every waiter has looked */
#define SPAN_MAX_MS (UINT32_C(1) << 27)

_Static_assert(VERDICT_COUNT <= VERDICT_MASK, "a verdict fits its bits");

static uint64_t word_of(const struct claim *claim, enum verdict verdict, tick_t until) {
    return claim->tag | (uint64_t)verdict << VERDICT_SHIFT | (uint32_t)(until / MILLISECOND);
}

static enum verdict verdict_in(uint64_t word) {
    return (enum verdict)(word >> VERDICT_SHIFT & VERDICT_MASK);
}

static bool is_live(uint64_t word, tick_t now) {
    return word != 0 && (uint32_t)(word - now / MILLISECOND - 1) < SPAN_MAX_MS;
}

static bool is_live_claim(uint64_t word, tick_t now) {
    return is_live(word, now) && verdict_in(word) == VERDICT_STORED;
}

static bool is_ours(const struct claim *claim, uint64_t word) {
    return (word & TAG_MASK) == claim->tag;
}

struct claim claim_on(const struct arena *arena, const struct key *key, uint64_t salt) {
    uint64_t hash = mix(&arena->header->seed, key->halves[0] ^ salt, key->halves[1]);
    struct shared_state *shared = arena->shared;
    return (struct claim){.shared = shared,
                          .slot = &shared->claims[hash % COUNT_OF(shared->claims)],
                          .tag = hash & TAG_MASK};
}

void claim_move(struct claim *claim, struct claim to) {
    if (claim->slot != to.slot || claim->tag != to.tag)
        *claim = to;
}

enum claim_state claim_look(struct claim *claim, tick_t now) {
    uint64_t word = load_acquire(claim->slot);
    if (!is_ours(claim, word) || !is_live(word, now))
        return CLAIM_OPEN;
    bool wait_has_ended = claim->awaited != 0 && claim->awaited != word;
    if (verdict_in(word) != VERDICT_STORED)
        return word & LASTING || wait_has_ended ? CLAIM_POINTLESS : CLAIM_OPEN;
    if (wait_has_ended && word & AFTER_VERDICT)
        return CLAIM_POINTLESS;
    claim->awaited = word;
    return CLAIM_BUSY;
}

channel_t claim_channel(const struct claim *claim) {
    return (channel_t)(claim->slot - claim->shared->claims) % WAKEUP_CHANNELS;
}

tick_t claim_lapses_at(const struct claim *claim, tick_t now) {
    return (now / MILLISECOND + (uint32_t)(claim->awaited - now / MILLISECOND)) * MILLISECOND;
}

bool claim_take(struct claim *claim, tick_t now, tick_t span) {
    uint64_t old = load_acquire(claim->slot), own = word_of(claim, VERDICT_STORED, now + span);
    if (is_live_claim(old, now))
        return !is_ours(claim, old);
    if (is_ours(claim, old) && is_live(old, now))
        own |= AFTER_VERDICT;
    claim->held = __sync_bool_compare_and_swap(claim->slot, old, own) ? own : 0;
    return claim->held != 0;
}

bool claim_has_waiters(const struct claim *claim) {
    return claim->held != 0 && wakeup_has_subscribers(claim->shared, claim_channel(claim));
}

static void replace(struct claim *claim, uint64_t old, uint64_t word) {
    if (old != word && __sync_bool_compare_and_swap(claim->slot, old, word))
        wakeup_post_fenced(claim->shared, claim_channel(claim));
}

void claim_release(struct claim *claim) {
    if (claim->held != 0)
        replace(claim, claim->held, 0);
    claim->held = 0;
}

static bool may_replace(const struct claim *claim, uint64_t old, uint64_t word, tick_t now) {
    if (word == 0 || (is_ours(claim, old) && word & LASTING))
        return is_ours(claim, old);
    /* What befell one request neither lets another's waiters go, nor has later ones queue again. */
    if (is_live_claim(old, now))
        return old == claim->held;
    return !(is_ours(claim, old) && is_live(old, now) && old & LASTING);
}

#define AS_LASTING(id, words, lasting) lasting,

void claim_settle(struct claim *claim, enum verdict verdict, bool may_last, tick_t now) {
    static const bool lasts[VERDICT_COUNT] = {VERDICTS(AS_LASTING)};
    uint64_t old = load_acquire(claim->slot), word = 0;
    /* After a purge, the next response can be stored, so the waiters still wait for one. */
    bool frees_waiters = claim->held != 0 && verdict != VERDICT_PURGED;
    if (lasts[verdict] && may_last)
        word = word_of(claim, verdict, now + LASTING_SPAN) | LASTING;
    else if (verdict != VERDICT_STORED)
        word = word_of(claim, verdict, now + (frees_waiters ? PASSING_SPAN : 0));
    if (may_replace(claim, old, word, now))
        replace(claim, old, word);
    claim->held = 0;
}

enum verdict claim_verdict(const struct claim *claim) {
    uint64_t word = load_acquire(claim->slot);
    return is_ours(claim, word) ? verdict_in(word) : VERDICT_STORED;
}
