#include "control/trust/identity.h"

#include <stdio.h>

struct key_pair key_pair_from(const struct key_seed *seed) {
    struct key_pair pair;
    crypto_sign_seed_keypair(pair.public.bytes, pair.secret, seed->bytes);
    return pair;
}

static crypto_sign_state hashed(const char *purpose, struct text bytes) {
    crypto_sign_state state;
    crypto_sign_init(&state);
    crypto_sign_update(&state, (const uint8_t *)purpose, strlen(purpose) + 1);
    crypto_sign_update(&state, (const uint8_t *)bytes.data, bytes.len);
    return state;
}

struct signature sign_for(const char *purpose, struct text bytes, const struct key_pair *signer) {
    struct signature signature;
    crypto_sign_state state = hashed(purpose, bytes);
    crypto_sign_final_create(&state, signature.bytes, NULL, signer->secret);
    return signature;
}

bool is_signed_for(const char *purpose, struct text bytes, const struct signature *signature,
                   const struct public_key *signer) {
    crypto_sign_state state = hashed(purpose, bytes);
    return crypto_sign_final_verify(&state, signature->bytes, signer->bytes) == 0;
}

bool is_identity_name(struct text name) {
    for (size_t i = 0; i < name.len; i++) {
        char c = name.data[i];
        if (!is_letter(c) && !is_digit(c) && (i == 0 || (c != '-' && c != '_' && c != '.')))
            return false;
    }
    return name.len > 0 && name.len <= IDENTITY_NAME_MAX;
}

static struct text signed_part(const struct certificate *certificate) {
    return (struct text){(const char *)certificate, offsetof(struct certificate, signature)};
}

void certificate_sign(struct certificate *certificate, const char *purpose,
                      const struct key_pair *authority) {
    certificate->signature = sign_for(purpose, signed_part(certificate), authority);
}

bool certificate_is_signed(const struct certificate *certificate, const char *purpose,
                           const struct public_key *authority) {
    return is_identity_name((struct text){certificate->name,
                                          strnlen(certificate->name, sizeof certificate->name)}) &&
           is_signed_for(purpose, signed_part(certificate), &certificate->signature, authority);
}

struct identity identity_issue(const char *name, const struct key_pair *authority) {
    struct identity identity = {.authority = authority->public};
    randombytes_buf(&identity.seed, sizeof identity.seed);
    identity.certificate.key = key_pair_from(&identity.seed).public;
    snprintf(identity.certificate.name, sizeof identity.certificate.name, "%s", name);
    certificate_sign(&identity.certificate, TO_CERTIFY, authority);
    return identity;
}

bool identity_is_sound(const struct identity *identity) {
    struct key_pair pair = key_pair_from(&identity->seed);
    return public_key_equal(&pair.public, &identity->certificate.key) &&
           certificate_is_signed(&identity->certificate, TO_CERTIFY, &identity->authority);
}
