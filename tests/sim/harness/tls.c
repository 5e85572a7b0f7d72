#include "tests/sim/harness/tls.h"

#include <openssl/pem.h>
#include <openssl/x509v3.h>

const char *make_identity(const char *names, int days) {
    static struct scratch_file files[64];
    static size_t count;
    EVP_PKEY *key = EVP_EC_gen("P-256");
    X509 *certificate = X509_new();
    X509_EXTENSION *extension = X509V3_EXT_conf_nid(NULL, NULL, NID_subject_alt_name, names);
    BIO *pem = BIO_new(BIO_s_mem());
    char *text;
    X509_set_version(certificate, X509_VERSION_3);
    X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "O", MBSTRING_ASC,
                               (const uint8_t *)"test", -1, -1, 0);
    X509_set_issuer_name(certificate, X509_get_subject_name(certificate));
    X509_time_adj_ex(X509_getm_notBefore(certificate), -30, 0, NULL);
    X509_time_adj_ex(X509_getm_notAfter(certificate), days, 0, NULL);
    X509_set_pubkey(certificate, key);
    X509_add_ext(certificate, extension, -1);
    EXPECT(X509_sign(certificate, key, EVP_sha256()) > 0 && count < COUNT_OF(files));
    PEM_write_bio_X509(pem, certificate);
    PEM_write_bio_PrivateKey(pem, key, NULL, NULL, 0, NULL, NULL);
    size_t len = (size_t)BIO_get_mem_data(pem, &text);
    files[count] = scratch_file((struct text){text, len});
    BIO_free(pem);
    X509_EXTENSION_free(extension);
    X509_free(certificate);
    EVP_PKEY_free(key);
    return files[count++].path;
}

static SSL_CTX *context_for(const SSL_METHOD *method, const char *suite) {
    SSL_CTX *context = SSL_CTX_new(method);
    SSL_CTX_set1_groups_list(context, "X25519:P-256");
    if (suite != NULL && strncmp(suite, "TLS_", 4) == 0) {
        EXPECT(SSL_CTX_set_ciphersuites(context, suite));
    } else if (suite != NULL) {
        SSL_CTX_set_max_proto_version(context, TLS1_2_VERSION);
        EXPECT(SSL_CTX_set_cipher_list(context, suite));
    }
    return context;
}

struct peer *tls_client_open(struct sim *sim, struct tls_choice choice) {
    SSL_CTX *context = context_for(TLS_client_method(), choice.suite);
    struct peer *client = client_open(sim, TLS_PORT);
    peer_secure(client, context);
    SSL_CTX_free(context);
    if (choice.name != NULL)
        SSL_set_tlsext_host_name(client->ssl, choice.name);
    SSL_set_session(client->ssl, choice.session);
    SSL_set_tlsext_max_fragment_length(client->ssl, choice.fragment_code);
    return client;
}

void tls_origins_use(struct sim *sim, const char *identity, const char *suite) {
    SSL_CTX *context = context_for(TLS_server_method(), suite);
    EXPECT(SSL_CTX_use_certificate_chain_file(context, identity) &&
           SSL_CTX_use_PrivateKey_file(context, identity, SSL_FILETYPE_PEM));
    SSL_CTX_free(sim->host.origins_context);
    sim->host.origins_context = context;
}

bool await_handshake(struct sim *sim, struct peer *client) {
    for (tick_t until = sim->now + 600 * SECOND;
         !SSL_is_init_finished(client->ssl) && !client->ended; sim_step(sim, until))
        EXPECT(sim->now < until);
    sim_advance(sim, 10 * MILLISECOND);
    return !client->ended;
}

struct tls_conn *cache_side_of(struct sim *sim, const struct peer *client) {
    for (uint32_t i = 0; i < sim->arena.worker_count; i++) {
        const struct tcp *tcp = &sim->workers[i]->stack.tcp;
        for (uint64_t bucket = 0; bucket < tcp->bucket_count; bucket++)
            for (struct tcp_conn *conn = tcp->buckets[bucket].conn; conn != NULL;
                 conn = conn->next_in_bucket)
                if (endpoint_equal(&conn->remote, &client->conn->local) && conn->tls != NULL)
                    return conn->tls;
    }
    FAIL("the cache has no such connection");
}
