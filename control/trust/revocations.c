#include "control/trust/revocations.h"

#include "cache/base/memory.h"

#include <stdlib.h>

_Static_assert(sizeof(struct certificate) == REVOCATION_BYTES, "workers pass them on as bytes");

static const struct public_key *authority_of(const struct trust_shared *trust) {
    return (const struct public_key *)trust->authority;
}

static void add(struct trust_shared *trust, const struct certificate *revocation) {
    uint64_t id = key_id(&revocation->key);
    uint32_t count = trust->revoked_count;
    if (count == REVOCATIONS_MAX || is_revoked_id(trust, id))
        return;
    memcpy(trust->revoked[count], revocation, sizeof *revocation);
    store_release(&trust->revoked_index[revocation_place(trust, id)], count + 1);
    store_relaxed(&trust->revoked_sum, trust->revoked_sum + id);
    store_release(&trust->revoked_count, count + 1);
}

static void change_authority(struct trust_shared *trust, const struct public_key *authority) {
    if (trust->revoked_count > 0)
        memset(trust->revoked_index, 0, sizeof trust->revoked_index);
    store_relaxed(&trust->revoked_sum, 0);
    store_release(&trust->revoked_count, 0);
    memcpy(trust->authority, authority, sizeof *authority);
}

void revocations_adopt(struct trust_shared *trust, const struct credentials *credentials) {
    const struct public_key *authority = &credentials->identity.authority;
    if (credentials_id(credentials) != 0 && !public_key_equal(authority, authority_of(trust)))
        change_authority(trust, authority);
    for (uint64_t i = 0; i < credentials->revoked.count; i++)
        add(trust, &credentials->revoked.each[i]);
    store_release(&trust->own_id, credentials_id(credentials));
}

void revocations_merge(const struct trust_shared *trust, struct credentials *credentials) {
    struct certificates *own = &credentials->revoked;
    uint32_t count = load_acquire(&trust->revoked_count);
    if (!public_key_equal(&credentials->identity.authority, authority_of(trust)))
        return;
    bool *is_had = memory_zeroed(1 + REVOCATIONS_MAX, sizeof *is_had);
    for (uint64_t i = 0; i < own->count; i++)
        is_had[revocation_of(trust, key_id(&own->each[i].key))] = true;
    for (uint32_t i = 0; i < count; i++) {
        if (is_had[1 + i])
            continue;
        MAKE_ROOM(own->each, own->capacity, own->count + 1);
        memcpy(&own->each[own->count++], trust->revoked[i], REVOCATION_BYTES);
    }
    free(is_had);
}

bool revocations_hear(struct trust_shared *trust, struct text revocations) {
    for (struct certificate each; take_bytes(&revocations, &each, sizeof each);) {
        if (is_revoked_id(trust, key_id(&each.key)))
            continue;
        if (trust->own_id == 0 || !certificate_is_signed(&each, TO_REVOKE, authority_of(trust)))
            return false;
        log_line("the identity %s has been revoked%s", each.name,
                 key_id(&each.key) == trust->own_id ? ", and it is ours" : "");
        add(trust, &each);
    }
    return revocations.len == 0;
}

struct builder revocations_save(const struct trust_shared *trust) {
    struct text all = revocations_from(trust, 0, REVOCATIONS_MAX);
    size_t size = sizeof trust->authority + all.len;
    struct builder out = {.data = memory_zeroed(1, size), .capacity = size};
    put(&out, BYTES_OF(&trust->authority));
    put(&out, all);
    return out;
}

void revocations_restore(struct trust_shared *trust, struct text saved) {
    struct public_key authority;
    if (!take_bytes(&saved, &authority, sizeof authority))
        return;
    change_authority(trust, &authority);
    for (struct certificate each; take_bytes(&saved, &each, sizeof each);)
        add(trust, &each);
}
