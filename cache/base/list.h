/* Intrusive doubly linked lists. A head needs list_init(); a zeroed link is "in no list". */
#pragma once

#include "cache/base/base.h"

struct link {
    struct link *next, *prev;
};

struct list {
    struct link ends;
};

static inline void list_init(struct list *list) {
    list->ends.next = list->ends.prev = &list->ends;
}

static inline bool list_empty(const struct list *list) {
    return list->ends.next == &list->ends;
}

static inline bool is_linked(const struct link *link) {
    return link->prev != NULL;
}

static inline void link_prefetch_neighbours(const struct link *link) {
    prefetch(link->next);
    prefetch(link->prev);
}

static inline void link_before(struct link *place, struct link *link) {
    link->next = place;
    link->prev = place->prev;
    place->prev->next = link;
    place->prev = link;
}

/* The analyzer cannot see that a list's links form a ring.
 * NOLINTBEGIN(clang-analyzer-core.NullDereference) */

/* Does nothing to a link that is in no list. */
static inline void list_remove(struct link *link) {
    if (!is_linked(link))
        return;
    link->prev->next = link->next;
    link->next->prev = link->prev;
    link->next = link->prev = NULL;
}

static inline void list_append(struct list *list, struct link *link) {
    link_before(&list->ends, link);
}

static inline void list_move_to_end(struct list *list, struct link *link) {
    list_remove(link);
    list_append(list, link);
}

/* Appends all of `from` to `to`, leaving `from` empty. */
static inline void list_splice(struct list *to, struct list *from) {
    if (list_empty(from))
        return;
    from->ends.next->prev = to->ends.prev;
    from->ends.prev->next = &to->ends;
    to->ends.prev->next = from->ends.next;
    to->ends.prev = from->ends.prev;
    list_init(from);
}

/* NOLINTEND(clang-analyzer-core.NullDereference) */

static inline void *list_item(const struct list *list, const struct link *link, size_t offset) {
    return link == &list->ends ? NULL : (char *)link - offset;
}

/* Each gives NULL past the end. */
#define LIST_HEAD_ITEM(list, type, member) \
    ((type *)list_item(list, (list)->ends.next, offsetof(type, member)))
#define LIST_TAIL_ITEM(list, type, member) \
    ((type *)list_item(list, (list)->ends.prev, offsetof(type, member)))
#define LIST_AFTER(list, item, member) \
    ((typeof(item))list_item(list, (item)->member.next, offsetof(typeof(*(item)), member)))
#define LIST_BEFORE(list, item, member) \
    ((typeof(item))list_item(list, (item)->member.prev, offsetof(typeof(*(item)), member)))

/* The body may remove `item`, but no other. */
#define LIST_EACH(item, list, type, member)                                      \
    for (type *item = LIST_HEAD_ITEM(list, type, member), *item##_next;          \
         (item) != NULL && (item##_next = LIST_AFTER(list, item, member), true); \
         (item) = item##_next)
