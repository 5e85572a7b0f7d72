#include "cache/store/claim.h"

/* A word is 24 bits of tag, a verdict or 0 for a claim, and when it lapses, in milliseconds. */
#define TAG_MASK (UINT64_MAX << 40)
#define VERDICT_SHIFT 32
#define LASTING_VERDICT (120 * SECOND)
#define PASSING_VERDICT (100 * MILLISECOND) /* until every waiter has looked */
#define SPAN_MAX_MS (UINT32_C(1) << 27)

static uint64_t word_of(const struct claim *claim, enum verdict verdict, tick_t until) {
    return claim->tag | (uint64_t)verdict << VERDICT_SHIFT | (uint32_t)(until / MILLISECOND);
}

static enum verdict verdict_in(uint64_t word) {
    return (enum verdict)(uint8_t)(word >> VERDICT_SHIFT);
}

static bool is_live(uint64_t word, tick_t now) {
    return word != 0 && (uint32_t)(word - now / MILLISECOND - 1) < SPAN_MAX_MS;
}

static bool is_live_claim(uint64_t word, tick_t now) {
    return is_live(word, now) && verdict_in(word) == VERDICT_STORED;
}

struct claim claim_on(const struct arena *arena, const struct key *key, uint64_t realm) {
    uint64_t hash = mix(&arena->header->seed, key->halves[0] ^ realm, key->halves[1]);
    struct board *board = arena->board;
    return (struct claim){&board->claims[hash % COUNT_OF(board->claims)], hash & TAG_MASK, 0};
}

enum claim_state claim_look(const struct claim *claim, tick_t now) {
    uint64_t word = load_acquire(claim->slot);
    if ((word & TAG_MASK) != claim->tag || !is_live(word, now))
        return CLAIM_OPEN;
    return verdict_in(word) == VERDICT_STORED ? CLAIM_BUSY : CLAIM_POINTLESS;
}

bool claim_take(struct claim *claim, tick_t now, tick_t span) {
    uint64_t old = load_acquire(claim->slot), own = word_of(claim, VERDICT_STORED, now + span);
    if (is_live_claim(old, now))
        return (old & TAG_MASK) != claim->tag;
    claim->held = __sync_bool_compare_and_swap(claim->slot, old, own) ? own : 0;
    return claim->held != 0;
}

void claim_release(struct claim *claim) {
    if (claim->held != 0)
        __sync_bool_compare_and_swap(claim->slot, claim->held, 0);
    claim->held = 0;
}

#define AS_LASTING(id, words, lasting) lasting,

static const bool lasting[VERDICT_COUNT] = {VERDICTS(AS_LASTING)};

static bool may_replace(const struct claim *claim, uint64_t old, enum verdict verdict, tick_t now) {
    bool ours = (old & TAG_MASK) == claim->tag;
    if (verdict == VERDICT_STORED || (ours && lasting[verdict]))
        return ours;
    /* What befell one request neither lets another's waiters go, nor has later ones queue again. */
    if (is_live_claim(old, now))
        return old == claim->held;
    return !(ours && is_live(old, now) && lasting[verdict_in(old)]);
}

void claim_settle(struct claim *claim, enum verdict verdict, tick_t now) {
    uint64_t old = load_acquire(claim->slot);
    tick_t span = lasting[verdict] ? LASTING_VERDICT : claim->held != 0 ? PASSING_VERDICT : 0;
    if (may_replace(claim, old, verdict, now))
        __sync_bool_compare_and_swap(
            claim->slot, old, verdict == VERDICT_STORED ? 0 : word_of(claim, verdict, now + span));
    claim->held = 0;
}

enum verdict claim_verdict(const struct claim *claim) {
    uint64_t word = load_acquire(claim->slot);
    return (word & TAG_MASK) == claim->tag ? verdict_in(word) : VERDICT_STORED;
}
