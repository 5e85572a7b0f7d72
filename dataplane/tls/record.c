#include "dataplane/tls/record.h"

#include <endian.h>
#include <intel-ipsec-mb.h>
#include <pthread.h>
#include <sodium.h>

#define EXPLICIT_NONCE_BYTES 8 /* in each record of TLS 1.2 with AES-GCM */
#define HASH_BLOCK_MAX 128

static IMB_MGR *ciphers;

static void choose_ciphers(void) {
    ciphers = alloc_mb_mgr(0);
    ASSERT(ciphers != NULL);
    init_mb_mgr_auto(ciphers, NULL);
}

void tls_ciphers_init(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, choose_ciphers);
}

static struct gcm_key_data *tables_of(const struct tls_keys *keys) {
    _Static_assert(sizeof keys->expanded >= sizeof(struct gcm_key_data), "the tables fit");
    return (struct gcm_key_data *)keys->expanded;
}

static size_t secret_bytes(const struct tls_keys *keys) {
    return keys->cipher == TLS_AES_256_GCM ? 48 : 32;
}

/* One half of an HMAC with the secret for its key (RFC 2104). */
static void hash_keyed(const struct tls_keys *keys, uint8_t pad, struct text message,
                       uint8_t digest[48]) {
    uint8_t input[HASH_BLOCK_MAX + 48];
    size_t len = secret_bytes(keys), block = len == 48 ? HASH_BLOCK_MAX : HASH_BLOCK_MAX / 2;
    for (size_t i = 0; i < block; i++)
        input[i] = pad ^ (i < len ? keys->secret[i] : 0);
    memcpy(input + block, message.data, message.len);
    (len == 48 ? ciphers->sha384 : ciphers->sha256)(input, block + message.len, digest);
    explicit_bzero(input, sizeof input);
}

/* HKDF-Expand-Label with no context, for no more than one hash's worth (RFC 8446, 7.1). OpenSSL's
 * would allocate. */
static void expand_label(const struct tls_keys *keys, struct text label, uint8_t *out, size_t len) {
    char room[48];
    uint8_t digest[48];
    struct builder info = BUILDER_ON(room);
    put(&info, BYTES_OF(&((uint8_t[]){0, (uint8_t)len, (uint8_t)label.len})));
    put(&info, label);
    put(&info, BYTES_OF(&((uint8_t[]){0, 1})));
    hash_keyed(keys, 0x36, built(&info), digest);
    hash_keyed(keys, 0x5c, (struct text){(const char *)digest, secret_bytes(keys)}, digest);
    memcpy(out, digest, len);
    explicit_bzero(digest, sizeof digest);
}

static void prepare_cipher(struct tls_keys *keys) {
    if (keys->is_1_3) {
        expand_label(keys, TEXT("tls13 key"), keys->key, keys->cipher == TLS_AES_128_GCM ? 16 : 32);
        expand_label(keys, TEXT("tls13 iv"), keys->iv, sizeof keys->iv);
    }
    if (keys->cipher == TLS_AES_128_GCM)
        IMB_AES128_GCM_PRE(ciphers, keys->key, tables_of(keys));
    else if (keys->cipher == TLS_AES_256_GCM)
        IMB_AES256_GCM_PRE(ciphers, keys->key, tables_of(keys));
}

void tls_keys_init(struct tls_keys *keys, const struct tls_session *session,
                   const struct traffic_secret *secret) {
    keys->sequence = secret->sequence;
    keys->is_1_3 = session->is_1_3;
    keys->cipher = session->cipher;
    memcpy(keys->secret, secret->secret, sizeof keys->secret);
    memcpy(keys->key, secret->key, sizeof keys->key);
    memcpy(keys->iv, secret->iv, sizeof keys->iv);
    prepare_cipher(keys);
}

void tls_keys_update(struct tls_keys *keys) {
    expand_label(keys, TEXT("tls13 traffic upd"), keys->secret, secret_bytes(keys));
    keys->sequence = 0;
    prepare_cipher(keys);
}

static size_t explicit_bytes(const struct tls_keys *keys) {
    return !keys->is_1_3 && keys->cipher != TLS_CHACHA20_POLY1305 ? EXPLICIT_NONCE_BYTES : 0;
}

size_t tls_overhead(const struct tls_keys *keys) {
    return TLS_HEADER_BYTES + explicit_bytes(keys) + keys->is_1_3 + TLS_TAG_BYTES;
}

/* One record on its way through the cipher. */
struct aead {
    const struct tls_keys *keys;
    bool is_sealing;
    union {
        struct gcm_context_data gcm;
        struct chacha20_poly1305_context_data chacha;
    };
};

/* This is the only place that uses a sequence number, and it uses each once. `counter` is the part
 * of the nonce that changes. With an explicit nonce, the IV's last eight bytes are 0. */
static void aead_begin(struct aead *aead, struct tls_keys *keys, const struct tls_header *header,
                       uint64_t counter) {
    struct {
        uint64_t sequence;
        struct tls_header header;
    } PACKED older = {htobe64(keys->sequence++), *header};
    size_t plain = tls_body_len(header) - explicit_bytes(keys) - TLS_TAG_BYTES;
    memcpy(older.header.len, tls_header(0, plain).len, sizeof older.header.len);
    const uint8_t *associated = keys->is_1_3 ? (const uint8_t *)header : (const uint8_t *)&older;
    size_t len = keys->is_1_3 ? sizeof *header : sizeof older;
    uint8_t nonce[16] = {0};
    counter ^= word_at((const char *)keys->iv + 4);
    memcpy(nonce, keys->iv, 4);
    memcpy(nonce + 4, &counter, sizeof counter);
    aead->keys = keys;
    if (keys->cipher == TLS_AES_128_GCM)
        IMB_AES128_GCM_INIT(ciphers, tables_of(keys), &aead->gcm, nonce, associated, len);
    else if (keys->cipher == TLS_AES_256_GCM)
        IMB_AES256_GCM_INIT(ciphers, tables_of(keys), &aead->gcm, nonce, associated, len);
    else
        IMB_CHACHA20_POLY1305_INIT(ciphers, keys->key, &aead->chacha, nonce, associated, len);
}

static void aead_pass(struct aead *aead, struct text in, char *out) {
    const struct tls_keys *keys = aead->keys;
    if (keys->cipher == TLS_CHACHA20_POLY1305) {
        (aead->is_sealing ? ciphers->chacha20_poly1305_enc_update
                          : ciphers->chacha20_poly1305_dec_update)(keys->key, &aead->chacha, out,
                                                                   in.data, in.len);
        return;
    }
    aes_gcm_enc_dec_update_t update =
        keys->cipher == TLS_AES_128_GCM
            ? (aead->is_sealing ? ciphers->gcm128_enc_update : ciphers->gcm128_dec_update)
            : (aead->is_sealing ? ciphers->gcm256_enc_update : ciphers->gcm256_dec_update);
    update(tables_of(keys), &aead->gcm, (uint8_t *)out, (const uint8_t *)in.data, in.len);
}

static void aead_end(struct aead *aead, uint8_t tag[TLS_TAG_BYTES]) {
    const struct tls_keys *keys = aead->keys;
    if (keys->cipher == TLS_CHACHA20_POLY1305) {
        ciphers->chacha20_poly1305_finalize(&aead->chacha, tag, TLS_TAG_BYTES);
        return;
    }
    aes_gcm_enc_dec_finalize_t finalize =
        keys->cipher == TLS_AES_128_GCM
            ? (aead->is_sealing ? ciphers->gcm128_enc_finalize : ciphers->gcm128_dec_finalize)
            : (aead->is_sealing ? ciphers->gcm256_enc_finalize : ciphers->gcm256_dec_finalize);
    finalize(tables_of(keys), &aead->gcm, tag, TLS_TAG_BYTES);
}

/* The next record's plaintext. It is prefetched a block at a time while this one is sealed, or the
 * cipher would spend a third of its time waiting for memory. */
struct lookahead {
    struct cursor cursor;
    size_t left;
};

static struct lookahead look_past(struct tls_plaintext plaintext) {
    if (plaintext.following > 0)
        cursor_copy(&plaintext.start, NULL, plaintext.len);
    return (struct lookahead){plaintext.start, plaintext.following};
}

static void look_ahead(struct lookahead *ahead, size_t most) {
    if (ahead->left == 0)
        return;
    struct text run = cursor_take(&ahead->cursor, min_of(most, ahead->left));
    ahead->left -= run.len;
    prefetch_text(run);
}

static void seal_run(struct aead *aead, struct text run, struct lookahead *ahead,
                     struct buffers *buffers, struct chain *out) {
    while (run.len > 0) {
        struct chain_room room = chain_extend(buffers, out, run.len);
        look_ahead(ahead, room.len);
        aead_pass(aead, take_text(&run, room.len), room.data);
    }
}

void tls_seal(struct tls_keys *keys, struct tls_plaintext plaintext, struct buffers *buffers,
              struct chain *out) {
    uint8_t type = (uint8_t)plaintext.type, tag[TLS_TAG_BYTES];
    struct {
        struct tls_header header;
        uint64_t counter;
    } PACKED start = {tls_header(keys->is_1_3 ? TLS_APPLICATION_DATA : type,
                                 plaintext.len + tls_overhead(keys) - TLS_HEADER_BYTES),
                      htobe64(keys->sequence)};
    struct lookahead ahead = look_past(plaintext);
    struct aead aead;
    aead.is_sealing = true;
    ASSERT(buffers_room(buffers) >= plaintext.len + tls_overhead(keys));
    chain_copy(buffers, out, text_first(BYTES_OF(&start), TLS_HEADER_BYTES + explicit_bytes(keys)));
    aead_begin(&aead, keys, &start.header, start.counter);
    for (size_t left = plaintext.len; left > 0;) {
        struct text run = cursor_take(&plaintext.start, left);
        seal_run(&aead, run, &ahead, buffers, out);
        left -= run.len;
    }
    if (keys->is_1_3)
        seal_run(&aead, BYTES_OF(&type), &ahead, buffers, out);
    aead_end(&aead, tag);
    chain_copy(buffers, out, BYTES_OF(&tag));
}

/* TLS 1.3 hides the type after the content, and may add zeros after that. */
static struct tls_opened unpad(struct text inner) {
    if (inner.len > TLS_PLAINTEXT_MAX + 1)
        return (struct tls_opened){.fault = ALERT_RECORD_OVERFLOW};
    while (inner.len > 0 && text_end(inner)[-1] == 0)
        inner.len--;
    if (inner.len == 0)
        return (struct tls_opened){.fault = ALERT_UNEXPECTED_MESSAGE};
    return (struct tls_opened){0, (uint8_t)text_end(inner)[-1], text_first(inner, inner.len - 1)};
}

struct tls_opened tls_open(struct tls_keys *keys, const struct tls_header *header,
                           struct cursor body, char room[TLS_RECORD_MAX]) {
    uint8_t tag[TLS_TAG_BYTES], their_tag[TLS_TAG_BYTES];
    uint64_t counter = htobe64(keys->sequence);
    struct aead aead;
    aead.is_sealing = false;
    if (keys->is_1_3 && header->type != TLS_APPLICATION_DATA)
        return (struct tls_opened){.fault = ALERT_UNEXPECTED_MESSAGE};
    if (tls_body_len(header) < explicit_bytes(keys) + TLS_TAG_BYTES)
        return (struct tls_opened){.fault = ALERT_BAD_RECORD_MAC};
    size_t len = tls_body_len(header) - explicit_bytes(keys) - TLS_TAG_BYTES;
    cursor_copy(&body, &counter, explicit_bytes(keys));
    aead_begin(&aead, keys, header, counter);
    for (size_t at = 0; at < len;) {
        struct text run = cursor_take(&body, len - at);
        aead_pass(&aead, run, room + at);
        at += run.len;
    }
    aead_end(&aead, tag);
    cursor_copy(&body, their_tag, sizeof their_tag);
    if (crypto_verify_16(tag, their_tag) != 0)
        return (struct tls_opened){.fault = ALERT_BAD_RECORD_MAC};
    if (keys->is_1_3)
        return unpad((struct text){room, len});
    return (struct tls_opened){
        len > TLS_PLAINTEXT_MAX ? ALERT_RECORD_OVERFLOW : 0, header->type, {room, len}};
}
