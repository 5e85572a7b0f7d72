/* Who is asking the origin for what, so that requests on any worker can wait for one answer.
 *
 * The table is only advice: an entry is one word that lapses by itself, and a key whose slot is in
 * use simply goes without. When a response cannot be shared, its verdict takes the claim's place,
 * and while that lasts nobody waits. Thread: any. */
#pragma once

#include "cache/rules/verdict.h"
#include "cache/store/view.h"

struct claim {
    uint64_t *slot;
    uint64_t tag, held; /* `held` is the word that we put there, or 0 */
};

/* Finds the key's place, and takes nothing. */
struct claim claim_on(const struct arena *arena, const struct key *key, uint64_t realm);

enum claim_state { CLAIM_OPEN, CLAIM_BUSY, CLAIM_POINTLESS };

enum claim_state claim_look(const struct claim *claim, tick_t now);

/* After CLAIM_OPEN. False if another was quicker. */
bool claim_take(struct claim *claim, tick_t now, tick_t span);

/* Does nothing unless it is held. */
void claim_release(struct claim *claim);

/* Ends the claim, whoever has it, with what became of the response. */
void claim_settle(struct claim *claim, enum verdict verdict, tick_t now);

/* The last that was settled, also if it has lapsed; VERDICT_STORED if none is remembered. */
enum verdict claim_verdict(const struct claim *claim);
