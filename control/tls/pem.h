/* Certificates and keys in PEM files, which are read as control/text/source.h reads any text. Each
 * message names the file. Thread: any. Each call may block. */
#pragma once

#include "cache/base/log.h"

#include <openssl/ssl.h>

#define CHAIN_BYTES_MAX (32 * KIB)

/* In the file's order, and at least one; or NULL. Adds a hash of the file to `*edition`. */
STACK_OF(X509) * pem_read_certificates(const char *path, uint64_t *edition, struct error *error);
void pem_free_certificates(STACK_OF(X509) * certificates);

/* As pem_read_certificates(), for a certificate and then its issuers. */
STACK_OF(X509) * pem_read_chain(const char *path, uint64_t *edition, struct error *error);

/* Gives them to `context`. Fails unless the key is the certificate's. */
bool pem_use_pair(SSL_CTX *context, const char *certificate, const char *key, struct error *error);

/* OpenSSL's words for its latest error, which is then forgotten. */
const char *openssl_reason(void);

/* A certificate's time, in seconds since 1970. */
int64_t seconds_of(const ASN1_TIME *when);
