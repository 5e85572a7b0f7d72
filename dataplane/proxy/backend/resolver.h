/* A worker's side of DNS: a small cache, in front of questions to the control plane. All who wait
 * for one name share a look-up, which is charged to the first of them and to the name's zone. */
#pragma once

#include "cache/store/handle.h"
#include "dataplane/core/fairness.h"
#include "dataplane/core/loop.h"

#define RESOLVER_SLOTS 4096
#define LOOKUPS_MAX 4096

struct address_list {
    uint32_t count; /* 0 if the name could not be resolved */
    struct address each[NAME_ADDRESSES_MAX];
};

/* A task's wait for a name. Starts zeroed. */
struct name_query {
    struct link link;
    struct task *task;
    bool answered;
    bool is_refused; /* it has no addresses because too many look-ups are in progress */
    struct address_list addresses;
};

struct resolver {
    struct loop *loop;
    struct store_handle *store;
    struct ledger *ledger;
    struct pool lookups;
    struct name_slot {
        struct list lookups;
        tick_t expires;
        struct name_answer answer;
    } slots[RESOLVER_SLOTS];
};

void resolver_init(struct resolver *resolver, struct loop *loop, struct store_handle *store,
                   struct ledger *ledger);
void resolver_destroy(struct resolver *resolver);
void resolver_forget(struct resolver *resolver);

/* Returns whether the query is answered, as it is at once for an address. If not, `task` is woken
 * when it is, which may be never. `client` may be NULL. */
bool resolver_find(struct resolver *resolver, struct name_query *query, struct text name,
                   struct tenant *client, struct task *task);

static inline void resolver_cancel(struct name_query *query) {
    list_remove(&query->link);
}

/* Takes in the control plane's answers. */
void resolver_collect(struct resolver *resolver);
