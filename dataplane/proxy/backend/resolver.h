/* A worker's side of DNS: a small cache, in front of questions to the control plane. */
#pragma once

#include "cache/store/handle.h"
#include "dataplane/core/loop.h"

#define RESOLVER_SLOTS 4096
#define RESOLVER_ASK_AGAIN SECOND

struct address_list {
    uint32_t count; /* 0 if the name could not be resolved */
    struct address each[NAME_ADDRESSES_MAX];
};

/* A task's wait for a name. Starts zeroed. */
struct name_query {
    struct link link;
    struct task *task;
    struct text name; /* borrowed */
    bool answered;
    struct address_list addresses;
};

struct resolver {
    struct loop *loop;
    struct store_handle *store;
    struct name_slot {
        struct list waiting;
        tick_t expires, asked_at;
        struct host_name asked;
        struct name_answer answer;
    } slots[RESOLVER_SLOTS];
};

void resolver_init(struct resolver *resolver, struct loop *loop, struct store_handle *store);
void resolver_forget(struct resolver *resolver);

/* Returns whether the query is answered, as it is at once for an address. If not, `task` is woken
 * when it is, and should call again every RESOLVER_ASK_AGAIN meanwhile, as a question can be lost.
 */
bool resolver_find(struct resolver *resolver, struct name_query *query, struct text name,
                   struct task *task);

static inline void resolver_cancel(struct name_query *query) {
    list_remove(&query->link);
}

/* Takes in the control plane's answers. */
void resolver_collect(struct resolver *resolver);
