/* The items of one cache or partition, under the policy that was chosen or that the shadows advise.
 * The control plane and the simulator both replace through this, and nothing else.
 *
 * The owner admits and uses items, and evicts victims while it is short of room. A victim that
 * cannot go yet is set aside, and put back when it can. When the policy changes, items pass to the
 * new one a few at a time, least valued first, with their counts of uses.
 *
 * A ranking can be saved as it changes, and resumed by another process. That one sorts the items as
 * its owner finds them, and gives them to the policy once all have been found.
 *
 * Thread: one. Work: bounded in every call. `now` never goes back. */
#pragma once

#include "cache/policy/heap.h"
#include "cache/policy/shadows.h"

enum standing {
    UNRANKED,
    SET_ASIDE,
    SORTING,
    RANKED /* or RANKED + 1: which of `policies` has it */
};

/* Must not be moved. */
struct ranking {
    struct choice choice;
    struct policy *policies[2]; /* the one that is not `current` is NULL, or on its way out */
    unsigned current;
    struct shadows *shadows; /* NULL if they are not wanted */
    uint64_t count, weight;  /* also of those set aside */
    uint64_t switches;
    bool has_evicted;

    struct rank_saver saver; /* zeroed if it is not saved */
    bool is_resuming;
    struct heap sorting; /* the items that wait for the policy, while it is resuming */
};

/* `auto` needs the shadows. */
void ranking_init(struct ranking *ranking, const struct choice *choice, bool with_shadows);
void ranking_destroy(struct ranking *ranking);

/* As ranking_init() with shadows, for a ranking that is saved. If it `resumes` from what was saved
 * before, it must not catch up or be asked for a victim until ranking_resume_some() is done. */
void ranking_init_saved(struct ranking *ranking, const struct choice *choice,
                        const struct rank_saver *saver, bool resumes);

/* While resuming, for an item whose saved rank is its own. */
void ranking_recall(struct ranking *ranking, struct item *item);

/* Once all have been recalled. Returns whether there is more to do. */
bool ranking_resume_some(struct ranking *ranking, tick_t now);

static inline enum policy_kind ranking_policy(const struct ranking *ranking) {
    return ranking->policies[ranking->current]->kind;
}

/* Acts on a change of `choice` or of advice. Returns whether there is more to do. */
bool ranking_catch_up(struct ranking *ranking, tick_t now);

/* After a miss. */
void ranking_admit(struct ranking *ranking, struct item *item, tick_t now);

/* For an item that was set aside, or that is found in the cache without a request for it. */
void ranking_put_back(struct ranking *ranking, struct item *item, tick_t now);

/* After a hit. */
void ranking_use(struct ranking *ranking, struct item *item, tick_t now);

/* NULL if none has been found yet. None will be once ranking_has_candidates() is false. */
struct item *ranking_victim(struct ranking *ranking);
bool ranking_has_candidates(const struct ranking *ranking);

/* Its link is then the owner's, who takes it off any list before the item comes back or goes. */
void ranking_set_aside(struct ranking *ranking, struct item *item);

/* `evicted` is for a victim that goes to make room. Does nothing to an item that is not ranked. */
void ranking_remove(struct ranking *ranking, struct item *item, bool evicted);
