#include "control/tls/tickets.h"

#include "control/text/output.h"
#include "control/text/source.h"

#include <openssl/core_names.h>
#include <sodium.h>
#include <stdlib.h>
#include <unistd.h>

#define SECRET_CHARACTERS_MIN 32
#define IV_BYTES 16
#define FILE_WAIT (2 * SECOND)

static struct ticket_path path_for(const struct settings *settings) {
    struct ticket_path path;
    if (settings->tls.ticket_key[0] != '\0')
        memcpy(path.string, settings->tls.ticket_key, sizeof path.string);
    else
        snprintf(path.string, sizeof path.string, "%s/" TICKET_KEY_NAME, settings->state_dir);
    return path;
}

static bool write_secret(const char *path, struct error *error) {
    struct output output;
    uint8_t secret[32];
    char digits[2 * sizeof secret + 1];
    if (!output_replace(&output, path, 0600, error))
        return false;
    randombytes_buf(secret, sizeof secret);
    fprintf(output.file, "%s\n", sodium_bin2hex(digits, sizeof digits, secret, sizeof secret));
    explicit_bzero(secret, sizeof secret);
    explicit_bzero(digits, sizeof digits);
    return output_end(&output, SURVIVES_A_POWER_CUT, error);
}

struct provision {
    struct job job;
    struct ticket_path path;
};

static void provide(struct job *job) {
    const char *path = CONTAINER_OF(job, struct provision, job)->path.string;
    struct error error;
    if (access(path, F_OK) != 0 && !write_secret(path, &error))
        log_line("%s", error.message);
}

void ticket_key_provide(const struct settings *settings) {
    static struct provision provision;
    if (settings->tls.ticket_key[0] != '\0')
        return;
    provision.path = path_for(settings);
    job_start(&provision.job, provide);
    job_await(&provision.job, FILE_WAIT);
}

static bool read_secret(struct ticket_keys *keys, const char *path, struct error *error) {
    char *source = source_read(path, error);
    size_t len = 0;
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
                path);
}

bool ticket_key_check(const char *path, struct error *error) {
    struct ticket_keys keys;
    bool is_read = read_secret(&keys, path, error);
    explicit_bzero(&keys, sizeof keys);
    return is_read;
}

static void read_file(struct job *job) {
    struct ticket_source *source = CONTAINER_OF(job, struct ticket_source, job);
    struct error error;
    if (!read_secret(&source->fresh, source->reading.string, &error))
        log_line("%s; TLS sessions will not outlast a reload", error.message);
}

static void take_fresh(struct ticket_source *source) {
    memcpy(source->keys.secret, source->fresh.secret, sizeof source->keys.secret);
    explicit_bzero(source->fresh.secret, sizeof source->fresh.secret);
}

void ticket_source_tend(struct ticket_source *source) {
    if (job_collect(&source->job))
        take_fresh(source);
    if (!source->is_outdated || job_is_busy(&source->job))
        return;
    source->is_outdated = false;
    source->reading = source->path;
    job_start(&source->job, read_file);
    if (job_await(&source->job, FILE_WAIT))
        take_fresh(source);
}

void ticket_source_configure(struct ticket_source *source, const struct settings *settings) {
    if (source->keys.period == 0)
        randombytes_buf(source->keys.secret, sizeof source->keys.secret);
    source->keys.period = settings->tls.ticket_lifetime / SECOND;
    source->path = path_for(settings);
    source->is_outdated = true;
    ticket_source_tend(source);
}

void ticket_source_destroy(struct ticket_source *source) {
    job_await(&source->job, DAY);
    explicit_bzero(source, sizeof *source);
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
