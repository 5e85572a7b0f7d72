#include "control/tls/contexts.h"

#include "cache/base/memory.h"
#include "cache/base/mix.h"
#include "control/jobs/job.h"
#include "control/tls/nodes.h"
#include "control/tls/pem.h"

/* Like the versions and ciphers, they are set so that the machine's openssl.cnf changes nothing. */
#define GROUPS "X25519:P-256:P-384"
#define LOAD_WAIT (2 * SECOND)
#define LOAD_WAIT_BESIDE_OVERDUE (100 * MILLISECOND)
#define OVERDUE_MAX 32 /* past which no more are begun */

static bool set_ciphers(SSL_CTX *context, const struct cipher_list *allowed) {
    static const struct cipher_list all = {
        3, {TLS_AES_128_GCM, TLS_AES_256_GCM, TLS_CHACHA20_POLY1305}};
    static const char *const names[][2] = {
        [TLS_AES_128_GCM] = {"TLS_AES_128_GCM_SHA256", "AES128-GCM-SHA256"},
        [TLS_AES_256_GCM] = {"TLS_AES_256_GCM_SHA384", "AES256-GCM-SHA384"},
        [TLS_CHACHA20_POLY1305] = {"TLS_CHACHA20_POLY1305_SHA256", "CHACHA20-POLY1305"}};
    char rooms[2][256];
    struct builder suites = BUILDER_ON(rooms[0]), older = BUILDER_ON(rooms[1]);
    allowed = allowed != NULL && allowed->count > 0 ? allowed : &all;
    for (const uint64_t *each = allowed->each; each < allowed->each + allowed->count; each++) {
        put_format(&suites, "%s:", names[*each][0]);
        put_format(&older, "ECDHE-ECDSA-%s:ECDHE-RSA-%s:", names[*each][1], names[*each][1]);
    }
    suites.data[suites.len - 1] = older.data[older.len - 1] = '\0';
    return SSL_CTX_set_ciphersuites(context, suites.data) == 1 &&
           SSL_CTX_set_cipher_list(context, older.data) == 1;
}

static bool set_protocol(SSL_CTX *context, const struct cipher_list *ciphers, struct error *error) {
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_COMPRESSION |
                                     SSL_OP_CIPHER_SERVER_PREFERENCE | SSL_OP_PRIORITIZE_CHACHA);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_security_level(context, 2);
    SSL_CTX_set_num_tickets(context, 1);
    return (SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION) == 1 &&
            SSL_CTX_set_max_proto_version(context, TLS1_3_VERSION) == 1 &&
            SSL_CTX_set1_groups_list(context, GROUPS) == 1 && set_ciphers(context, ciphers)) ||
           fail(error, "OpenSSL lacks a cipher: %s", openssl_reason());
}

/* Any certificate in the file is trusted, whether or not it is a root. */
static bool trust(SSL_CTX *context, const char *path, struct error *error) {
    X509_STORE *store = SSL_CTX_get_cert_store(context);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    if (path[0] == '\0')
        return X509_STORE_set_default_paths(store) == 1 ||
               fail(error, "cannot read the system's authorities: %s", openssl_reason());
    STACK_OF(X509) *all = pem_read_certificates(path, &(uint64_t){0}, error);
    bool is_read = all != NULL;
    for (int i = 0; i < sk_X509_num(all); i++)
        X509_STORE_add_cert(store, sk_X509_value(all, i));
    X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN);
    pem_free_certificates(all);
    return is_read;
}

static bool use_files(SSL_CTX *context, const struct handshake_order *order, struct error *error) {
    const struct tls_files *files = &order->files;
    if (order->is_between_nodes)
        return context_use_identity(context, files->pairs[0].key, error);
    for (size_t i = 0; i < COUNT_OF(files->pairs); i++)
        if (files->pairs[i].key[0] != '\0' &&
            !pem_use_pair(context, files->pairs[i].certificate, files->pairs[i].key, error))
            return false;
    return !order->is_client || trust(context, files->authorities, error);
}

SSL_CTX *context_create(const struct handshake_order *order, const struct cipher_list *ciphers,
                        struct error *error) {
    SSL_CTX *context = SSL_CTX_new(order->is_client ? TLS_client_method() : TLS_server_method());
    if ((context != NULL || fail(error, "%s", openssl_reason())) &&
        set_protocol(context, order->is_client ? NULL : ciphers, error) &&
        use_files(context, order, error))
        return context;
    SSL_CTX_free(context);
    return NULL;
}

struct kept_context {
    struct kept_context *next;
    SSL_CTX *context;
    struct load *load; /* NULL unless one is overdue */
    bool is_client;
    uint64_t edition;
    tick_t used_at, tried_at;
    struct tls_files files;
};

/* The making of one context. */
struct load {
    struct link link;
    struct kept_context *kept;

    struct job job;
    struct handshake_order order;
    struct cipher_list ciphers;
    SSL_CTX *context;
    struct error error;
};

void contexts_init(struct contexts *all, void (*adopt)(SSL_CTX *context, bool is_client)) {
    all->adopt = adopt;
    list_init(&all->overdue);
}

static void load_context(struct job *job) {
    struct load *load = CONTAINER_OF(job, struct load, job);
    load->context = context_create(&load->order, &load->ciphers, &load->error);
}

static void free_load(struct job *job) {
    struct load *load = CONTAINER_OF(job, struct load, job);
    SSL_CTX_free(load->context);
    free(load);
}

static void drop_load(struct contexts *all, struct load *load) {
    all->overdue_count -= is_linked(&load->link);
    list_remove(&load->link);
    load->kept->load = NULL;
    job_abandon(&load->job, free_load);
}

static void end_load(struct contexts *all, struct load *load, tick_t now) {
    struct kept_context *kept = load->kept;
    SSL_CTX_free(kept->context); /* handshakes in progress still hold it */
    kept->context = load->context;
    kept->edition = load->order.edition;
    kept->tried_at = now;
    load->context = NULL;
    if (kept->context != NULL)
        all->adopt(kept->context, kept->is_client);
    else
        log_line("a TLS handshake has failed: %s", load->error.message);
    drop_load(all, load);
}

static void begin_load(struct contexts *all, struct kept_context *kept,
                       const struct handshake_order *order, tick_t now) {
    struct load *load = kept->load = memory_zeroed(1, sizeof *load);
    *load = (struct load){.kept = kept, .order = *order, .ciphers = all->ciphers};
    job_start(&load->job, load_context);
    if (job_await(&load->job, all->overdue_count == 0 ? LOAD_WAIT : LOAD_WAIT_BESIDE_OVERDUE)) {
        end_load(all, load, now);
        return;
    }
    log_line("the TLS files for %s are taking too long to read", order->name);
    list_append(&all->overdue, &load->link);
    all->overdue_count++;
}

static struct kept_context *kept_for(struct contexts *all, const struct handshake_order *order) {
    struct kept_context **place =
        &all->buckets[mix_text(&fixed_seed, BYTES_OF(&order->files)) % COUNT_OF(all->buckets)];
    while (*place != NULL && ((*place)->is_client != order->is_client ||
                              memcmp(&(*place)->files, &order->files, sizeof order->files) != 0))
        place = &(*place)->next;
    if (*place == NULL) {
        *place = memory_zeroed(1, sizeof **place);
        **place = (struct kept_context){.is_client = order->is_client, .files = order->files};
    }
    return *place;
}

SSL_CTX *contexts_find(struct contexts *all, const struct handshake_order *order, tick_t now) {
    LIST_EACH(load, &all->overdue, struct load, link)
        if (job_collect(&load->job))
            end_load(all, load, now);
    struct kept_context *kept = kept_for(all, order);
    bool is_due = kept->tried_at == 0 || kept->edition != order->edition ||
                  (kept->context == NULL && now >= kept->tried_at + SECOND);
    if (is_due && kept->load == NULL && all->overdue_count < OVERDUE_MAX)
        begin_load(all, kept, order, now);
    kept->used_at = now;
    return kept->edition == order->edition ? kept->context : NULL;
}

void contexts_sweep(struct contexts *all, tick_t unused_since) {
    for (size_t i = 0; i < COUNT_OF(all->buckets); i++) {
        for (struct kept_context **place = &all->buckets[i], *kept; (kept = *place) != NULL;) {
            if (kept->used_at >= unused_since) {
                place = &kept->next;
                continue;
            }
            *place = kept->next;
            if (kept->load != NULL)
                drop_load(all, kept->load);
            SSL_CTX_free(kept->context);
            free(kept);
        }
    }
}
