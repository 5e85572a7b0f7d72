/* The finished records that the control plane knows to be in the index, in replacement order. */
#pragma once

#include "cache/base/pool.h"
#include "cache/policy/lru.h"
#include "control/replacement/pages.h"

struct entry {
    struct link rank; /* in the policy, or among the orphans */
    struct link in_page;
    struct record *record; /* NULL while the entry is unused */
    bool orphaned;
};

struct ledger {
    struct arena arena;
    struct pages pages;
    struct lru policy;
    struct list orphans; /* slices whose object is gone, to be evicted once nobody reads them */
    struct entry *entries;
    uint64_t extent; /* entries ever used */
    struct list unused;
    uint64_t objects, slices;
};

void ledger_init(struct ledger *ledger, const struct arena *arena);
void ledger_destroy(struct ledger *ledger);

/* NULL if the record is not known. */
struct entry *ledger_find(const struct ledger *ledger, const struct record *record);

/* Takes in a finished record, unless it is known already. */
struct entry *ledger_adopt(struct ledger *ledger, struct record *record);

/* For a record that has left the index. */
void ledger_forget(struct ledger *ledger, struct entry *entry);

void ledger_note_use(struct ledger *ledger, struct entry *entry);
void ledger_note_move(struct ledger *ledger, struct entry *entry, struct record *moved);
