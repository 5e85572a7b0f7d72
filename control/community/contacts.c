#include "control/community/contacts.h"

#include <stdlib.h>

static struct contact *find(struct contacts *contacts, const struct endpoint *address) {
    for (uint32_t i = 0; i < contacts->count; i++)
        if (endpoint_equal(&contacts->each[i].address, address))
            return &contacts->each[i];
    return NULL;
}

static struct contact *vacancy(struct contacts *contacts) {
    if (contacts->count < CONTACTS_MAX)
        return &contacts->each[contacts->count++];
    struct contact *oldest = contacts->each;
    for (uint32_t i = 0; i < contacts->count; i++)
        oldest = contacts->each[i].noted_at < oldest->noted_at ? &contacts->each[i] : oldest;
    return oldest;
}

struct contact *contacts_note(struct contacts *contacts, const struct endpoint *address,
                              struct candidacy candidacy, tick_t now) {
    struct contact *contact = find(contacts, address);
    if (contact == NULL) {
        contact = vacancy(contacts);
        *contact = (struct contact){.address = *address};
    }
    contact->candidacy = candidacy.id != 0 ? candidacy : contact->candidacy;
    contact->noted_at = now;
    return contact;
}

void contacts_forget(struct contacts *contacts, const struct endpoint *address) {
    struct contact *contact = find(contacts, address);
    if (contact != NULL)
        *contact = contacts->each[--contacts->count];
}

static int best_first(const void *a, const void *b) {
    struct candidacy first = ((const struct contact *)a)->candidacy,
                     second = ((const struct contact *)b)->candidacy;
    return outranks(second, first) - outranks(first, second);
}

void contacts_tidy(struct contacts *contacts, tick_t now) {
    for (uint32_t i = contacts->count; i-- > 0;)
        if (now - contacts->each[i].noted_at > CONTACT_KEPT_FOR)
            contacts->each[i] = contacts->each[--contacts->count];
    qsort(contacts->each, contacts->count, sizeof *contacts->each, best_first);
}
