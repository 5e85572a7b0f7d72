#include "control/tls/pem.h"

#include "cache/base/mix.h"
#include "control/text/source.h"

#include <openssl/err.h>
#include <openssl/pem.h>

const char *openssl_reason(void) {
    const char *reason = ERR_reason_error_string(ERR_peek_last_error());
    ERR_clear_error();
    return reason != NULL ? reason : "OpenSSL gives no reason";
}

/* The file may hold a key too. */
static void discard(char *source) {
    explicit_bzero(source, strlen(source));
    free(source);
}

void pem_free_certificates(STACK_OF(X509) * certificates) {
    sk_X509_pop_free(certificates, X509_free);
}

STACK_OF(X509) * pem_read_certificates(const char *path, uint64_t *edition, struct error *error) {
    char *source = source_read(path, error);
    if (source == NULL)
        return NULL;
    STACK_OF(X509) *all = sk_X509_new_null();
    BIO *input = BIO_new_mem_buf(source, -1);
    for (X509 *next; (next = PEM_read_bio_X509(input, NULL, NULL, "")) != NULL;)
        sk_X509_push(all, next);
    bool has_ended = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
    const char *reason = openssl_reason();
    *edition = mix(&fixed_seed, *edition ^ mix_text(&fixed_seed, text_of(path)),
                   mix_text(&fixed_seed, text_of(source)));
    BIO_free(input);
    discard(source);
    if (has_ended && sk_X509_num(all) > 0)
        return all;
    if (has_ended)
        fail(error, "%s has no certificate in PEM form (-----BEGIN CERTIFICATE-----)", path);
    else
        fail(error, "certificate %d in %s is damaged: %s", sk_X509_num(all) + 1, path, reason);
    pem_free_certificates(all);
    return NULL;
}

STACK_OF(X509) * pem_read_chain(const char *path, uint64_t *edition, struct error *error) {
    STACK_OF(X509) *chain = pem_read_certificates(path, edition, error);
    uint64_t bytes = 0;
    for (int i = 0; i < sk_X509_num(chain); i++)
        bytes += (uint64_t)i2d_X509(sk_X509_value(chain, i), NULL);
    if (bytes <= CHAIN_BYTES_MAX)
        return chain;
    fail(error, "the certificates in %s take over 32 KiB; give only ours and its issuers", path);
    pem_free_certificates(chain);
    return NULL;
}

static EVP_PKEY *read_key(const char *path, struct error *error) {
    char *source = source_read(path, error);
    if (source == NULL)
        return NULL;
    BIO *input = BIO_new_mem_buf(source, -1);
    EVP_PKEY *key = PEM_read_bio_PrivateKey(input, NULL, NULL, "");
    ERR_clear_error();
    if (key == NULL && strstr(source, "ENCRYPTED") != NULL)
        fail(error, "the key in %s has a passphrase; remove it with `openssl pkey`", path);
    else if (key == NULL)
        fail(error, "%s has no private key in PEM form (-----BEGIN PRIVATE KEY-----)", path);
    BIO_free(input);
    discard(source);
    return key;
}

bool pem_use_pair(SSL_CTX *context, const char *certificate, const char *key, struct error *error) {
    STACK_OF(X509) *chain = pem_read_chain(certificate, &(uint64_t){0}, error);
    EVP_PKEY *secret = chain != NULL ? read_key(key, error) : NULL;
    X509 *own = sk_X509_shift(chain);
    bool is_used = secret != NULL &&
                   (X509_check_private_key(own, secret) == 1 ||
                    fail(error, "the key in %s does not match the first certificate in %s", key,
                         certificate)) &&
                   (SSL_CTX_use_cert_and_key(context, own, secret, chain, false) == 1 ||
                    fail(error, "cannot use %s: %s", certificate, openssl_reason()));
    ERR_clear_error();
    X509_free(own);
    EVP_PKEY_free(secret);
    pem_free_certificates(chain);
    return is_used;
}

int64_t seconds_of(const ASN1_TIME *when) {
    struct tm fields;
    return ASN1_TIME_to_tm(when, &fields) == 1 ? timegm(&fields) : 0;
}
