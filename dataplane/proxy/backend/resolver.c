#include "dataplane/proxy/backend/resolver.h"

void resolver_init(struct resolver *resolver, struct loop *loop, struct store_handle *store) {
    resolver->loop = loop;
    resolver->store = store;
    for (size_t i = 0; i < RESOLVER_SLOTS; i++)
        list_init(&resolver->slots[i].waiting);
}

void resolver_forget(struct resolver *resolver) {
    for (size_t i = 0; i < RESOLVER_SLOTS; i++)
        resolver->slots[i].expires = 0;
}

static struct host_name lower_case(struct text name) {
    struct host_name lower = {0};
    put_lower(&(struct builder){.data = lower.string, .capacity = HOST_MAX}, name);
    return lower;
}

static struct name_slot *slot_for(struct resolver *resolver, const struct host_name *name) {
    const struct seed *seed = &resolver->store->arena.header->seed;
    return &resolver->slots[mix_text(seed, text_of(name->string)) % RESOLVER_SLOTS];
}

static void answer_query(struct name_query *query, const struct name_answer *answer) {
    query->addresses.count = answer->count;
    memcpy(query->addresses.each, answer->addresses, sizeof query->addresses.each);
    query->answered = true;
    resolver_cancel(query);
}

static void ask(struct resolver *resolver, struct name_slot *slot, const struct host_name *name) {
    struct thread_area *area = resolver->store->area;
    tick_t now = resolver->loop->now;
    if (now - slot->asked_at < RESOLVER_ASK_AGAIN && strcmp(slot->asked.string, name->string) == 0)
        return;
    struct host_name *question = RING_VACANT(&area->names.asked, area->names.questions);
    if (question == NULL) {
        area->stats.dns_ring_full++;
        return;
    }
    *question = slot->asked = *name;
    slot->asked_at = now;
    ring_produce(&area->names.asked);
}

bool resolver_find(struct resolver *resolver, struct name_query *query, struct text name,
                   struct task *task) {
    if (query->answered)
        return true;
    if (address_parse(name, &query->addresses.each[0])) {
        query->addresses.count = 1;
        return query->answered = true;
    }
    struct host_name lower = lower_case(name);
    struct name_slot *slot = slot_for(resolver, &lower);
    if (resolver->loop->now < slot->expires &&
        strcmp(slot->answer.name.string, lower.string) == 0) {
        answer_query(query, &slot->answer);
        return true;
    }
    query->task = task;
    query->name = name;
    list_move_to_end(&slot->waiting, &query->link);
    ask(resolver, slot, &lower);
    return false;
}

void resolver_collect(struct resolver *resolver) {
    struct name_exchange *names = &resolver->store->area->names;
    const struct name_answer *answer;
    while ((answer = RING_OLDEST(&names->answered, names->answers)) != NULL) {
        struct name_slot *slot = slot_for(resolver, &answer->name);
        slot->answer = *answer;
        slot->expires = resolver->loop->now + answer->seconds * SECOND;
        slot->asked.string[0] = '\0';
        LIST_EACH(query, &slot->waiting, struct name_query, link) {
            if (text_equal_nocase(query->name, text_of(answer->name.string))) {
                answer_query(query, answer);
                task_wake(resolver->loop, query->task);
            }
        }
        ring_consume(&names->answered, 1);
    }
}
