/* An operator's Ed25519 key, and what it signs: that a node's key is one of ours, or no longer is.
 */
#pragma once

#include "cache/arena/trust.h"
#include "cache/base/text.h"

#include <sodium.h>

#define IDENTITY_NAME_MAX 63

struct public_key {
    uint8_t bytes[crypto_sign_PUBLICKEYBYTES];
};

struct signature {
    uint8_t bytes[crypto_sign_BYTES];
};

struct key_seed {
    uint8_t bytes[crypto_sign_SEEDBYTES];
};

struct key_pair {
    struct public_key public;
    uint8_t secret[crypto_sign_SECRETKEYBYTES];
};

/* A revocation has the same form, and is signed for another purpose. */
struct certificate {
    struct public_key key;
    char name[IDENTITY_NAME_MAX + 1]; /* padded with NULs */
    struct signature signature;
};

#define TO_CERTIFY "umbel certificate 1"
#define TO_REVOKE "umbel revocation 1"

/* All that a node needs. It is secret. */
struct identity {
    struct key_seed seed;
    struct certificate certificate;
    struct public_key authority;
};

static inline bool public_key_equal(const struct public_key *a, const struct public_key *b) {
    return memcmp(a, b, sizeof *a) == 0;
}

/* Its first eight bytes, which are enough to tell nodes apart. */
static inline uint64_t key_id(const struct public_key *key) {
    return id_of_key(key->bytes);
}

struct key_pair key_pair_from(const struct key_seed *seed);

/* A signature is for one purpose, so that it cannot be passed off as for another. */
struct signature sign_for(const char *purpose, struct text bytes, const struct key_pair *signer);
bool is_signed_for(const char *purpose, struct text bytes, const struct signature *signature,
                   const struct public_key *signer);

bool is_identity_name(struct text name);

/* Of its key and name. */
void certificate_sign(struct certificate *certificate, const char *purpose,
                      const struct key_pair *authority);
bool certificate_is_signed(const struct certificate *certificate, const char *purpose,
                           const struct public_key *authority);

/* With a new key. `name` has passed is_identity_name(). */
struct identity identity_issue(const char *name, const struct key_pair *authority);
bool identity_is_sound(const struct identity *identity);
