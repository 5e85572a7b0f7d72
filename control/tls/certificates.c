#include "control/tls/certificates.h"

#include "cache/base/mix.h"
#include "control/tls/contexts.h"
#include "control/tls/pem.h"
#include "control/tls/tickets.h"

#include <arpa/inet.h>
#include <openssl/x509v3.h>
#include <sys/stat.h>

#define NAMES_MAX 1000

static const char *path_of(const struct relative_array *path) {
    return path->count > 0 ? relative_text(path).data : "";
}

struct names {
    uint32_t count;
    struct host_pattern each[NAMES_MAX];
};

/* One that no site could have is left out. */
static void add_name(struct names *names, struct text name) {
    struct host_pattern *pattern = &names->each[names->count];
    if (names->count == NAMES_MAX || name.len == 0 || name.len > sizeof pattern->text ||
        (name.data[0] == '*' && (name.len < 3 || name.data[1] != '.')))
        return;
    *pattern = (struct host_pattern){.len = (uint8_t)name.len};
    put_lower(&BUILDER_ON(pattern->text), name);
    names->count++;
}

static struct text text_of_asn1(const ASN1_STRING *string) {
    return (struct text){(const char *)ASN1_STRING_get0_data(string),
                         (size_t)ASN1_STRING_length(string)};
}

static void add_address(struct names *names, struct text bytes) {
    char written[INET6_ADDRSTRLEN], room[INET6_ADDRSTRLEN + 2];
    struct builder host = BUILDER_ON(room);
    if (bytes.len != 4 && bytes.len != 16)
        return;
    inet_ntop(bytes.len == 4 ? AF_INET : AF_INET6, bytes.data, written, sizeof written);
    put_format(&host, bytes.len == 4 ? "%s" : "[%s]", written);
    add_name(names, built(&host));
}

/* The common name counts only where there are no others, as it does for curl. */
static void list_names(X509 *certificate, struct names *names) {
    GENERAL_NAMES *all = X509_get_ext_d2i(certificate, NID_subject_alt_name, NULL, NULL);
    const X509_NAME *subject = X509_get_subject_name(certificate);
    int common = X509_NAME_get_index_by_NID(subject, NID_commonName, -1);
    names->count = 0;
    for (int i = 0; i < sk_GENERAL_NAME_num(all); i++) {
        const GENERAL_NAME *name = sk_GENERAL_NAME_value(all, i);
        if (name->type == GEN_DNS)
            add_name(names, text_of_asn1(name->d.dNSName));
        else if (name->type == GEN_IPADD)
            add_address(names, text_of_asn1(name->d.iPAddress));
    }
    if (all == NULL && common >= 0)
        add_name(names,
                 text_of_asn1(X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, common))));
    GENERAL_NAMES_free(all);
}

static bool keep_names(struct site *site, const struct names *names, struct bump_allocator tail,
                       struct error *error) {
    if (!relative_allocate(&site->tls.names, tail, names->count, sizeof *names->each))
        return fail(error, "the sites and their certificates' names take over 128 MiB");
    memcpy(relative_items(&site->tls.names), names->each, names->count * sizeof *names->each);
    return true;
}

/* Either may be chosen for a client, so they must serve alike. */
static bool covers_the_same(const struct site *site, const struct names *names,
                            struct error *error) {
    RELATIVE_EACH(name, &site->tls.names, const struct host_pattern)
        if (!certificate_names_cover(names->each, names->count, pattern_text(name)))
            return fail(error, "it lacks %.*s, which the first certificate has",
                        TEXT_ARGS(pattern_text(name)));
    return true;
}

static bool read_own(struct site *site, size_t number, struct bump_allocator tail,
                     struct error *error) {
    struct site_tls *tls = &site->tls;
    STACK_OF(X509) *chain =
        pem_read_chain(path_of(&tls->pairs[number].certificate), &tls->edition, error);
    if (chain == NULL)
        return false;
    struct names names;
    list_names(sk_X509_value(chain, 0), &names);
    int64_t expires = seconds_of(X509_get0_notAfter(sk_X509_value(chain, 0)));
    tls->expires = number == 0 || expires < tls->expires ? expires : tls->expires;
    pem_free_certificates(chain);
    return number == 0 ? keep_names(site, &names, tail, error)
                       : covers_the_same(site, &names, error);
}

static bool read_for_origins(struct site *site, const struct relative_array *path,
                             struct error *error) {
    STACK_OF(X509) *all =
        path->count > 0 ? pem_read_certificates(path_of(path), &site->tls.origins_edition, error)
                        : NULL;
    bool is_read = path->count == 0 || all != NULL;
    pem_free_certificates(all);
    return is_read;
}

static uint64_t edition_of_path(const char *variable, const char *usual) {
    struct stat status = {0};
    const char *given = getenv(variable);
    stat(given != NULL ? given : usual, &status);
    return mix_text(&fixed_seed, BYTES_OF(&status.st_ctim));
}

/* So that a reload takes up a change of the system's authorities. */
static uint64_t edition_of_system(void) {
    return mix(&fixed_seed,
               edition_of_path(X509_get_default_cert_file_env(), X509_get_default_cert_file()),
               edition_of_path(X509_get_default_cert_dir_env(), X509_get_default_cert_dir()));
}

bool certificates_compile(struct site *site, struct bump_allocator tail, const char **key,
                          struct error *error) {
    static const char *const keys[][2] = {{"certificate", "key"},
                                          {"second_certificate", "second_key"},
                                          {"origin_certificate", "origin_key"}};
    struct site_tls *tls = &site->tls;
    const struct key_pair_paths *pairs[] = {&tls->pairs[0], &tls->pairs[1], &tls->for_origins};
    for (size_t i = 0; i < COUNT_OF(pairs); i++) {
        bool has_it = pairs[i]->certificate.count > 0;
        *key = keys[i][!has_it];
        if (has_it != (pairs[i]->key.count > 0))
            return fail(error, "it needs %s too", keys[i][has_it]);
        if (has_it && i == 1 && !has_certificate(site))
            return fail(error, "it needs certificate too");
        if (has_it && !(i < 2 ? read_own(site, i, tail, error)
                              : read_for_origins(site, &pairs[i]->certificate, error)))
            return false;
    }
    if (site->dials_securely && tls->origin_ca.count == 0)
        tls->origins_edition ^= edition_of_system();
    *key = "origin_ca";
    return read_for_origins(site, &tls->origin_ca, error);
}

static bool can_make_context(const struct site *site, bool is_client, struct error *error) {
    struct handshake_order order = {0};
    order_files(&order, site, is_client);
    SSL_CTX *context = context_create(&order, NULL, error);
    SSL_CTX_free(context);
    return context != NULL ||
           fail(error, "site \"%.*s\": %s", TEXT_ARGS(site_name(site)), error->message);
}

bool certificates_check_keys(const struct settings *settings, struct error *error) {
    for (uint32_t i = 0; settings->sites.uses_tls && i < site_count(&settings->sites); i++) {
        const struct site *site = site_at(&settings->sites, i);
        if ((has_certificate(site) && !can_make_context(site, false, error)) ||
            (site->tls.for_origins.key.count > 0 && !can_make_context(site, true, error)))
            return false;
    }
    return settings->tls.ticket_key[0] == '\0' || ticket_key_check(settings->tls.ticket_key, error);
}

/* A chain may end in a root that only some clients have, so only a lone certificate is judged by
 * the system's. */
static bool has_issuers(STACK_OF(X509) * chain, X509_STORE *system) {
    X509 *own = sk_X509_value(chain, 0);
    for (int i = 1; i < sk_X509_num(chain); i++)
        if (X509_check_issued(sk_X509_value(chain, i), own) == X509_V_OK)
            return true;
    X509_STORE_CTX *search = X509_STORE_CTX_new();
    X509 *root = NULL;
    bool is_found =
        X509_self_signed(own, false) == 1 || (X509_STORE_CTX_init(search, system, own, NULL) == 1 &&
                                              X509_STORE_CTX_get1_issuer(&root, search, own) == 1);
    X509_free(root);
    X509_STORE_CTX_free(search);
    return is_found;
}

static bool is_sound_chain(const char *path, wall_t now, X509_STORE *system, struct error *error) {
    STACK_OF(X509) *chain = pem_read_chain(path, &(uint64_t){0}, error);
    bool is_sound = chain != NULL;
    for (int i = 0; is_sound && i < sk_X509_num(chain); i++) {
        const char *which = i == 0 ? "the certificate" : "an intermediate certificate";
        if (seconds_of(X509_get0_notAfter(sk_X509_value(chain, i))) < now / 1000)
            is_sound = fail(error, "%s in %s has expired", which, path);
        else if (seconds_of(X509_get0_notBefore(sk_X509_value(chain, i))) > now / 1000)
            is_sound = fail(error, "%s in %s is not yet valid", which, path);
    }
    if (is_sound && !has_issuers(chain, system))
        is_sound = fail(error,
                        "%s lacks the intermediate certificate that signed it, and no authority "
                        "of this system did; add it to the end of the file",
                        path);
    pem_free_certificates(chain);
    return is_sound;
}

static bool covers_hosts(const struct site *site, struct error *error) {
    RELATIVE_EACH(host, &site->hosts, const struct host_pattern)
        if (host->text[0] != '*' && !certificate_covers(site, pattern_text(host)))
            return fail(error, "the certificate does not cover %.*s, which so has no HTTPS",
                        TEXT_ARGS(pattern_text(host)));
    return true;
}

void certificates_review(const struct settings *settings, wall_t now,
                         void (*warn)(void *context, const char *message), void *context) {
    if (!settings->sites.uses_tls)
        return;
    X509_STORE *system = X509_STORE_new();
    X509_STORE_set_default_paths(system);
    for (uint32_t i = 0; i < site_count(&settings->sites); i++) {
        const struct site *site = site_at(&settings->sites, i);
        const struct key_pair_paths *pairs = site->tls.pairs;
        struct error error;
        if (!has_certificate(site) ||
            (is_sound_chain(path_of(&pairs[0].certificate), now, system, &error) &&
             (pairs[1].certificate.count == 0 ||
              is_sound_chain(path_of(&pairs[1].certificate), now, system, &error)) &&
             covers_hosts(site, &error)))
            continue;
        fail(&error, "site \"%.*s\": %s", TEXT_ARGS(site_name(site)), error.message);
        warn(context, error.message);
    }
    X509_STORE_free(system);
}
