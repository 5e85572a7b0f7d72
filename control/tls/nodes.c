#include "control/tls/nodes.h"

#include "control/tls/pem.h"
#include "control/trust/credentials.h"

#include <openssl/x509.h>

/* From a UUID, which needs no registry (ITU-T X.667). */
#define PROOF_OID "2.25.215083462740591873366213094127553481906"

struct proof {
    struct certificate certificate;
    struct public_key authority;
};

static bool add_proof(X509 *shown, const struct identity *identity) {
    struct proof proof = {identity->certificate, identity->authority};
    ASN1_OBJECT *name = OBJ_txt2obj(PROOF_OID, true);
    ASN1_OCTET_STRING *value = ASN1_OCTET_STRING_new();
    X509_EXTENSION *extension =
        value != NULL && ASN1_OCTET_STRING_set(value, (const uint8_t *)&proof, sizeof proof) == 1
            ? X509_EXTENSION_create_by_OBJ(NULL, name, false, value)
            : NULL;
    bool is_added = extension != NULL && X509_add_ext(shown, extension, -1) == 1;
    X509_EXTENSION_free(extension);
    ASN1_OCTET_STRING_free(value);
    ASN1_OBJECT_free(name);
    return is_added;
}

/* It borrows from `shown`. NULL unless that has just the one extension. */
static const struct proof *proof_in(const X509 *shown) {
    if (shown == NULL || X509_get_ext_count(shown) != 1)
        return NULL;
    const ASN1_OCTET_STRING *value = X509_EXTENSION_get_data(X509_get_ext(shown, 0));
    return ASN1_STRING_length(value) == sizeof(struct proof)
               ? (const struct proof *)ASN1_STRING_get0_data(value)
               : NULL;
}

static bool is_for_key(const X509 *shown, const struct public_key *wanted) {
    const EVP_PKEY *key = X509_get0_pubkey(shown);
    struct public_key raw;
    return key != NULL && EVP_PKEY_is_a(key, "ED25519") &&
           EVP_PKEY_get_raw_public_key(key, raw.bytes, &(size_t){sizeof raw}) == 1 &&
           public_key_equal(&raw, wanted);
}

/* TLS itself proves that the other end has the key. Workers look for its revocation. */
static int verify_node(X509_STORE_CTX *chain, void *unused) {
    (void)unused;
    const SSL *ssl = X509_STORE_CTX_get_ex_data(chain, SSL_get_ex_data_X509_STORE_CTX_idx());
    const X509 *shown = X509_STORE_CTX_get0_cert(chain);
    const struct proof *own = proof_in(SSL_get_certificate(ssl)), *other = proof_in(shown);
    bool is_ours = own != NULL && other != NULL && is_for_key(shown, &other->certificate.key) &&
                   certificate_is_signed(&other->certificate, TO_CERTIFY, &own->authority);
    X509_STORE_CTX_set_error(chain, is_ours ? X509_V_OK : X509_V_ERR_CERT_UNTRUSTED);
    return is_ours;
}

/* Nobody reads its dates, as an identity lasts until it is revoked. */
static bool fill_in(X509 *shown, EVP_PKEY *key, const struct identity *identity) {
    X509_NAME *name = X509_get_subject_name(shown);
    return X509_set_version(shown, X509_VERSION_3) == 1 &&
           ASN1_INTEGER_set(X509_get_serialNumber(shown), 1) == 1 &&
           ASN1_TIME_set_string_X509(X509_getm_notBefore(shown), "19700101000000Z") == 1 &&
           ASN1_TIME_set_string_X509(X509_getm_notAfter(shown), "99991231235959Z") == 1 &&
           X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC,
                                      (const uint8_t *)identity->certificate.name, -1, -1,
                                      0) == 1 &&
           X509_set_issuer_name(shown, name) == 1 && X509_set_pubkey(shown, key) == 1 &&
           add_proof(shown, identity) && X509_sign(shown, key, NULL) > 0;
}

bool context_use_identity(SSL_CTX *context, const char *path, struct error *error) {
    struct identity identity;
    if (!item_read(path, &identity_kind, &identity, error))
        return false;
    EVP_PKEY *key = EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, identity.seed.bytes,
                                                 sizeof identity.seed);
    X509 *shown = X509_new();
    bool is_used = key != NULL && shown != NULL && fill_in(shown, key, &identity) &&
                   SSL_CTX_use_cert_and_key(context, shown, key, NULL, true) == 1 &&
                   SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) == 1;
    explicit_bzero(&identity, sizeof identity);
    X509_free(shown);
    EVP_PKEY_free(key);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    SSL_CTX_set_cert_verify_callback(context, verify_node, NULL);
    /* Connections are kept, and a resumed session would show no identity. */
    SSL_CTX_set_options(context, SSL_OP_NO_TICKET);
    SSL_CTX_set_num_tickets(context, 0);
    return is_used || fail(error, "%s: %s", path, openssl_reason());
}

uint64_t proved_node(const SSL *ssl) {
    const struct proof *proof = proof_in(SSL_get0_peer_certificate(ssl));
    return proof != NULL ? key_id(&proof->certificate.key) : 0;
}
