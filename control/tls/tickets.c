#include "control/tls/tickets.h"

#include "control/text/output.h"
#include "control/text/source.h"

#include <openssl/core_names.h>
#include <sodium.h>
#include <stdlib.h>
#include <unistd.h>

#define SECRET_CHARACTERS_MIN 32
#define IV_BYTES 16

struct path {
    char string[sizeof((struct tls_settings *)0)->ticket_key];
};

static struct path path_for(const struct settings *settings) {
    struct path path;
    if (settings->tls.ticket_key[0] != '\0')
        memcpy(path.string, settings->tls.ticket_key, sizeof path.string);
    else
        snprintf(path.string, sizeof path.string, "%s/" TICKET_KEY_NAME, settings->state_dir);
    return path;
}

bool ticket_key_provide(const struct settings *settings, struct error *error) {
    struct path path = path_for(settings);
    struct output output;
    uint8_t secret[32];
    char digits[2 * sizeof secret + 1];
    if (settings->tls.ticket_key[0] != '\0' || access(path.string, F_OK) == 0)
        return true;
    if (!output_replace(&output, path.string, 0600, error))
        return false;
    randombytes_buf(secret, sizeof secret);
    fprintf(output.file, "%s\n", sodium_bin2hex(digits, sizeof digits, secret, sizeof secret));
    explicit_bzero(secret, sizeof secret);
    explicit_bzero(digits, sizeof digits);
    return output_end(&output, SURVIVES_A_POWER_CUT, error);
}

bool ticket_keys_read(struct ticket_keys *keys, const struct settings *settings,
                      struct error *error) {
    struct path path = path_for(settings);
    char *source = source_read(path.string, error);
    size_t len = 0;
    keys->period = settings->tls.ticket_lifetime / SECOND;
    randombytes_buf(keys->secret, sizeof keys->secret);
    if (source == NULL)
        return false;
    size_t whole = strlen(source);
    for (size_t i = 0; i < whole; i++)
        if (!is_blank(source[i]) && source[i] != '\n')
            source[len++] = source[i];
    if (len >= SECRET_CHARACTERS_MIN)
        crypto_generichash(keys->secret, sizeof keys->secret, (uint8_t *)source, len, NULL, 0);
    explicit_bzero(source, whole);
    free(source);
    return len >= SECRET_CHARACTERS_MIN ||
           fail(error, "%s is too short for a ticket key; make one with `openssl rand -hex 32`",
                path.string);
}

struct period_keys {
    uint8_t name[TICKET_NAME_BYTES], cipher[32], mac[32];
};

static void derive(struct period_keys *own, const struct ticket_keys *keys, uint64_t period) {
    crypto_kdf_derive_from_key(own->name, sizeof own->name, period, "tkt name", keys->secret);
    crypto_kdf_derive_from_key(own->cipher, sizeof own->cipher, period, "tkt seal", keys->secret);
    crypto_kdf_derive_from_key(own->mac, sizeof own->mac, period, "tkt sign", keys->secret);
}

static bool begin(struct period_keys *own, struct ticket_ciphers ticket, bool is_sealing) {
    const OSSL_PARAM digest[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, "SHA256", 0), OSSL_PARAM_END};
    bool has_begun = EVP_CipherInit_ex(ticket.cipher, EVP_aes_256_cbc(), NULL, own->cipher,
                                       ticket.iv, is_sealing) == 1 &&
                     EVP_MAC_init(ticket.mac, own->mac, sizeof own->mac, digest) == 1;
    explicit_bzero(own, sizeof *own);
    return has_begun;
}

bool ticket_begin_sealing(const struct ticket_keys *keys, wall_t now,
                          struct ticket_ciphers ticket) {
    struct period_keys own;
    derive(&own, keys, (uint64_t)now / 1000 / keys->period);
    memcpy(ticket.name, own.name, sizeof own.name);
    randombytes_buf(ticket.iv, IV_BYTES);
    return begin(&own, ticket, true);
}

/* The next period's key is for a node whose clock is ahead of ours. */
bool ticket_begin_opening(const struct ticket_keys *keys, wall_t now,
                          struct ticket_ciphers ticket) {
    struct period_keys own;
    uint64_t current = (uint64_t)now / 1000 / keys->period;
    const uint64_t periods[] = {current, current - 1, current + 1};
    for (size_t i = 0; i < COUNT_OF(periods); i++) {
        derive(&own, keys, periods[i]);
        if (memcmp(own.name, ticket.name, sizeof own.name) == 0)
            return begin(&own, ticket, false);
    }
    explicit_bzero(&own, sizeof own);
    return false;
}
