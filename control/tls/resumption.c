#include "control/tls/resumption.h"

#include "cache/base/ring.h"
#include "control/tls/pem.h"

#include <sodium.h>

/* A resumed handshake shows no certificate, so a full one is made this often. */
#define TRUSTED_FOR ((wall_t)3600 * 1000)

struct session_scope session_scope_of(const struct handshake_order *order) {
    struct session_scope scope;
    crypto_generichash_state state;
    crypto_generichash_init(&state, NULL, 0, sizeof scope.hash);
    const struct text parts[] = {BYTES_OF(&order->name), BYTES_OF(&order->server),
                                 BYTES_OF(&order->edition), BYTES_OF(&order->files)};
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        crypto_generichash_update(&state, (const uint8_t *)parts[i].data, parts[i].len);
    crypto_generichash_final(&state, scope.hash, sizeof scope.hash);
    return scope;
}

static struct origin_session *bucket_for(struct origin_sessions *all,
                                         const struct session_scope *scope) {
    return RING_AT(all->each, word_at((const char *)scope->hash));
}

static bool holds(const struct origin_session *kept, const struct session_scope *scope) {
    return kept->session != NULL && memcmp(&kept->scope, scope, sizeof *scope) == 0;
}

/* Each connection has a copy, as OpenSSL spoils the session of one that it did not see closed. */
void sessions_offer(struct origin_sessions *all, const struct session_scope *scope, SSL *ssl,
                    wall_t now) {
    const struct origin_session *kept = bucket_for(all, scope);
    if (!holds(kept, scope) || now >= kept->trusted_until)
        return;
    SSL_SESSION *copy = SSL_SESSION_dup(kept->session);
    SSL_set_session(ssl, copy);
    SSL_SESSION_free(copy);
}

static wall_t trusted_until(const SSL *ssl, wall_t now) {
    STACK_OF(X509) *chain = SSL_get0_verified_chain(ssl);
    wall_t until = now + TRUSTED_FOR;
    for (int i = 0; i < sk_X509_num(chain); i++) {
        wall_t expires = seconds_of(X509_get0_notAfter(sk_X509_value(chain, i))) * 1000;
        until = expires < until ? expires : until;
    }
    return until;
}

void sessions_keep(struct origin_sessions *all, const struct session_scope *scope, const SSL *ssl,
                   wall_t now) {
    struct origin_session *kept = bucket_for(all, scope);
    const SSL_SESSION *session = SSL_get0_session(ssl);
    if (!SSL_SESSION_is_resumable(session) || (SSL_session_reused(ssl) && !holds(kept, scope)))
        return;
    SSL_SESSION_free(kept->session);
    *kept = (struct origin_session){*scope, SSL_SESSION_dup(session),
                                    SSL_session_reused(ssl) ? kept->trusted_until
                                                            : trusted_until(ssl, now)};
}

void sessions_sweep(struct origin_sessions *all, wall_t now) {
    for (struct origin_session *kept = all->each; kept < all->each + COUNT_OF(all->each); kept++) {
        if (kept->trusted_until > now)
            continue;
        SSL_SESSION_free(kept->session);
        kept->session = NULL;
    }
}
