/* Who is asking the origin for what, so that requests on any worker can wait for one response.
 *
 * The table is only advice: an entry is one word that lapses by itself, and a key whose slot is in
 * use simply goes without. When a response cannot be shared, its verdict takes the claim's place. A
 * lasting verdict stops everyone from waiting for a while. Any other only releases those who were
 * already waiting. Thread: any. */
#pragma once

#include "cache/rules/verdict.h"
#include "cache/store/wakeup.h"

struct claim {
    struct shared_state *shared;
    uint64_t *slot;
    uint64_t tag;
    uint64_t held;    /* the word that we put there, or 0 */
    uint64_t awaited; /* another's word that we have seen there, or 0 */
};

/* Finds the key's place, and takes nothing. `salt` keeps apart the requests for one key that cannot
 * share a response. It is the namespace, unless the URL varies. */
struct claim claim_on(const struct arena *arena, const struct key *key, uint64_t salt);

/* Replaces a claim that is not held, but remembers a wait if the place is the same. */
void claim_move(struct claim *claim, struct claim to);

enum claim_state {
    CLAIM_OPEN,
    CLAIM_BUSY,
    CLAIM_POINTLESS, /* the last response could not be shared, so waiting would gain nothing */
};

enum claim_state claim_look(struct claim *claim, tick_t now);

/* After CLAIM_BUSY: the channel that its end is posted to, and when it ends at the latest. */
channel_t claim_channel(const struct claim *claim);
tick_t claim_lapses_at(const struct claim *claim, tick_t now);

/* After CLAIM_OPEN. False if another was quicker. */
bool claim_take(struct claim *claim, tick_t now, tick_t span);

/* Whether it is held, and some request seems to wait for it. */
bool claim_has_waiters(const struct claim *claim);

/* Does nothing unless it is held. */
void claim_release(struct claim *claim);

/* Ends the claim, whoever has it, with what became of the response. The verdict is lasting if its
 * kind is, and `may_last`. */
void claim_settle(struct claim *claim, enum verdict verdict, bool may_last, tick_t now);

/* The last that was settled, also if it has lapsed; VERDICT_STORED if none is remembered. */
enum verdict claim_verdict(const struct claim *claim);
