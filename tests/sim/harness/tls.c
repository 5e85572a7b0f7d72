#include "tests/sim/harness/tls.h"

#include "dataplane/net/dissect.h"
#include "dataplane/tcp/segment.h"

#include <openssl/pem.h>
#include <openssl/x509v3.h>

const char *const tls_suites[TLS_SUITE_COUNT] = {
    "TLS_AES_128_GCM_SHA256",        "TLS_AES_256_GCM_SHA384",
    "TLS_CHACHA20_POLY1305_SHA256",  "ECDHE-ECDSA-AES128-GCM-SHA256",
    "ECDHE-ECDSA-AES256-GCM-SHA384", "ECDHE-ECDSA-CHACHA20-POLY1305"};

/* Ed25519's signatures have one length, so that a run still follows from its seed. */
const char *make_identity(const char *names, int days) {
    static struct scratch_file files[64];
    static size_t count;
    EVP_PKEY *key = EVP_PKEY_Q_keygen(NULL, NULL, "ED25519");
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
    EXPECT(X509_sign(certificate, key, NULL) > 0 && count < COUNT_OF(files));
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

struct watched_stream {
    struct watched_stream *older;
    uint16_t from_port, to_port;
    seq_t start;
    size_t len;
    uint16_t *each; /* one more than the byte, or 0 if none has been seen there */
};

static struct watched_stream *stream_of(struct nonce_watch *watch, const struct segment *segment) {
    struct watched_stream *stream = watch->newest;
    while (stream != NULL &&
           (stream->from_port != segment->remote.port || stream->to_port != segment->local.port))
        stream = stream->older;
    if (!(segment->flags & TCP_SYN) || (stream != NULL && stream->start == segment->seq + 1))
        return stream;
    stream = memory_zeroed(1, sizeof *stream);
    *stream = (struct watched_stream){watch->newest, segment->remote.port, segment->local.port,
                                      .start = segment->seq + 1};
    return watch->newest = stream;
}

static bool expect_same_bytes(struct parcel *parcel, void *context) {
    struct nonce_watch *watch = context;
    struct packet packet;
    struct segment segment;
    if (dissect((struct text){(const char *)parcel->data, parcel->len}, &packet) != FRAME_IP ||
        packet.protocol != PROTOCOL_TCP || !segment_parse(&packet, &segment) ||
        (segment.remote.port != TLS_PORT && segment.local.port != TLS_ORIGIN_PORT))
        return true;
    struct watched_stream *stream = stream_of(watch, &segment);
    if (segment.data.len == 0)
        return true;
    EXPECT(stream != NULL);
    size_t at = (seq_t)(segment.seq - stream->start), end = at + segment.data.len;
    if (end > stream->len) {
        stream->each = reallocarray(stream->each, 2 * end, sizeof *stream->each);
        memset(stream->each + stream->len, 0, (2 * end - stream->len) * sizeof *stream->each);
        stream->len = 2 * end;
    }
    for (const uint8_t *byte = (const uint8_t *)segment.data.data; at < end; at++, byte++) {
        if (stream->each[at] != 0 && stream->each[at] != *byte + 1)
            FAIL("byte %zu of a TLS stream was sent again with another value", at);
        watch->repeated += stream->each[at] != 0;
        stream->each[at] = *byte + 1;
    }
    return true;
}

void nonce_watch_begin(struct nonce_watch *watch, struct sim *sim) {
    sim->from_cache.tap = expect_same_bytes;
    sim->from_cache.tap_context = watch;
}

void nonce_watch_end(struct nonce_watch *watch) {
    for (struct watched_stream *stream; (stream = watch->newest) != NULL; free(stream)) {
        watch->newest = stream->older;
        free(stream->each);
    }
}

void tls_limit_keys(struct sim *sim, uint64_t records) {
    for (uint32_t i = 0; i < sim->arena.worker_count; i++)
        sim->workers[i]->transports.handshakes.conns.records_per_key = records;
}
