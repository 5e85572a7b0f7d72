#include "control/tls/secrets.h"

#include <openssl/core_names.h>
#include <openssl/kdf.h>
#include <sodium.h>

void secrets_note_line(struct noted_secrets *noted, const char *line) {
    struct text rest = text_of(line), label = text_cut(&rest, ' ');
    uint8_t *secret = text_equal(label, TEXT("CLIENT_TRAFFIC_SECRET_0"))   ? noted->client
                      : text_equal(label, TEXT("SERVER_TRAFFIC_SECRET_0")) ? noted->server
                                                                           : NULL;
    text_cut(&rest, ' '); /* the client's random number */
    noted->count += secret != NULL && sodium_hex2bin(secret, sizeof noted->client, rest.data,
                                                     rest.len, NULL, NULL, NULL) == 0;
}

/* OpenSSL reports a message after the records that carried it. */
void secrets_note_sent(struct noted_secrets *noted, int content_type, struct text message) {
    noted->records_since += noted->has_sent_finished && content_type == SSL3_RT_HEADER;
    noted->has_sent_finished |=
        content_type == SSL3_RT_HANDSHAKE && message.len > 0 && message.data[0] == SSL3_MT_FINISHED;
}

/* RFC 5246, 6.3. */
static bool expand_keys(SSL *ssl, uint8_t *block, size_t len) {
    uint8_t master[SSL_MAX_MASTER_KEY_LENGTH];
    struct {
        char label[sizeof "key expansion" - 1];
        uint8_t server[SSL3_RANDOM_SIZE], client[SSL3_RANDOM_SIZE];
    } seed;
    memcpy(seed.label, "key expansion", sizeof seed.label);
    SSL_get_server_random(ssl, seed.server, sizeof seed.server);
    SSL_get_client_random(ssl, seed.client, sizeof seed.client);
    const EVP_MD *digest = SSL_CIPHER_get_handshake_digest(SSL_get_current_cipher(ssl));
    const OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST, (char *)EVP_MD_get0_name(digest),
                                         0),
        OSSL_PARAM_construct_octet_string(
            OSSL_KDF_PARAM_SECRET, master,
            SSL_SESSION_get_master_key(SSL_get_session(ssl), master, sizeof master)),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_SEED, &seed, sizeof seed), OSSL_PARAM_END};
    EVP_KDF *function = EVP_KDF_fetch(NULL, OSSL_KDF_NAME_TLS1_PRF, NULL);
    EVP_KDF_CTX *state = EVP_KDF_CTX_new(function);
    bool is_expanded = state != NULL && EVP_KDF_derive(state, block, len, parameters) == 1;
    EVP_KDF_CTX_free(state);
    EVP_KDF_free(function);
    explicit_bzero(master, sizeof master);
    return is_expanded;
}

/* Each side's Finished was its record 0. */
static bool export_older(SSL *ssl, enum tls_cipher cipher, struct traffic_secret *client,
                         struct traffic_secret *server) {
    size_t key = cipher == TLS_AES_128_GCM ? 16 : 32, iv = cipher == TLS_CHACHA20_POLY1305 ? 12 : 4;
    uint8_t block[2 * (sizeof client->key + sizeof client->iv)];
    if (!expand_keys(ssl, block, 2 * (key + iv)))
        return false;
    memcpy(client->key, block, key);
    memcpy(server->key, block + key, key);
    memcpy(client->iv, block + 2 * key, iv);
    memcpy(server->iv, block + 2 * key + iv, iv);
    client->sequence = server->sequence = 1;
    explicit_bzero(block, sizeof block);
    return true;
}

bool secrets_export(SSL *ssl, const struct noted_secrets *noted, struct tls_session *session) {
    int cipher = SSL_CIPHER_get_cipher_nid(SSL_get_current_cipher(ssl));
    uint8_t fragment = SSL_SESSION_get_max_fragment_length(SSL_get_session(ssl)); /* RFC 6066, 4 */
    const uint8_t *protocol;
    unsigned protocol_len;
    SSL_get0_alpn_selected(ssl, &protocol, &protocol_len);
    *session = (struct tls_session){
        .is_h2 = protocol_len == 2 && memcmp(protocol, "h2", 2) == 0,
        .is_1_3 = SSL_version(ssl) == TLS1_3_VERSION,
        .is_resumed = SSL_session_reused(ssl),
        .cipher = cipher == NID_aes_128_gcm   ? TLS_AES_128_GCM
                  : cipher == NID_aes_256_gcm ? TLS_AES_256_GCM
                                              : TLS_CHACHA20_POLY1305,
        .plaintext_max = fragment >= 1 && fragment <= 4 ? 256 << fragment : TLS_PLAINTEXT_MAX,
    };
    struct traffic_secret *client = SSL_is_server(ssl) ? &session->receiving : &session->sending,
                          *server = SSL_is_server(ssl) ? &session->sending : &session->receiving;
    if (!session->is_1_3)
        return export_older(ssl, session->cipher, client, server);
    memcpy(client->secret, noted->client, sizeof client->secret);
    memcpy(server->secret, noted->server, sizeof server->secret);
    session->sending.sequence = noted->records_since;
    return noted->count == 2;
}
