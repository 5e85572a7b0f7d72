/* URLs and their canonical form, which is Squid's: host in lower case without a trailing dot,
 * no usual port, an empty path made "/", and the path and query byte for byte. */
#pragma once

#include "cache/base/text.h"

#define TARGET_MAX (16 * KIB)
#define HOST_MAX 255
#define URL_MAX (TARGET_MAX + HOST_MAX + 16) /* with the scheme and the port */
#define HTTP_PORT 80
#define HTTP_SCHEME "http://"
#define HTTPS_PORT 443
#define HTTPS_SCHEME "https://"

enum url_scheme { SCHEME_HTTP, SCHEME_HTTPS };

struct authority {
    struct text host; /* an IPv6 literal keeps its brackets */
    uint16_t port;
};

struct url {
    struct authority authority;
    struct text path; /* with the query; may be empty or start with '?' */
    enum url_scheme scheme;
};

enum url_result { URL_OK, URL_MALFORMED, URL_OTHER_SCHEME };

static inline uint16_t usual_port(enum url_scheme scheme) {
    return scheme == SCHEME_HTTP ? HTTP_PORT : HTTPS_PORT;
}

/* "HOST" or "HOST:PORT". User information is refused. */
bool authority_parse_for(enum url_scheme scheme, struct text text, struct authority *authority);

static inline bool authority_parse(struct text text, struct authority *authority) {
    return authority_parse_for(SCHEME_HTTP, text, authority);
}

/* An absolute URL with that scheme. The parts borrow from `text`. */
enum url_result url_parse_for(enum url_scheme wanted, struct text text, struct url *url);
enum url_result url_parse_either(struct text text, struct url *url);

static inline enum url_result url_parse(struct text text, struct url *url) {
    return url_parse_for(SCHEME_HTTP, text, url);
}

/* The host as DNS or address_parse() takes it. */
struct text authority_bare_host(const struct authority *authority);

static inline struct text scheme_text(enum url_scheme scheme) {
    return likely(scheme == SCHEME_HTTP) ? TEXT(HTTP_SCHEME) : TEXT(HTTPS_SCHEME);
}

/* What follows the scheme of a canonical URL. */
static inline struct text after_scheme(struct text url) {
    struct text scheme = scheme_text(text_starts(url, TEXT("https")) ? SCHEME_HTTPS : SCHEME_HTTP);
    return text_after(url, min_of(scheme.len, url.len));
}

/* The first is the URL's authority, as Host has it. The second also has the scheme. */
void put_host(struct builder *out, const struct url *url);
void put_origin(struct builder *out, const struct url *url);

/* As put_host() would for http. */
void put_authority(struct builder *out, const struct authority *authority);
void put_path(struct builder *out, struct text path);
void put_url(struct builder *out, const struct url *url);

static inline struct text without_query(struct text path) {
    path = text_cut(&path, '?');
    return path.len > 0 ? path : TEXT("/");
}

static inline bool authority_equal(const struct authority *a, const struct authority *b) {
    return a->port == b->port && text_equal_nocase(a->host, b->host);
}

/* Resolves a reference such as Location's (RFC 3986, 5.2), but leaves its dot segments. `url`
 * borrows from `base`, `reference` and `room`. False unless the result is an http or https URL. */
bool url_resolve(const struct url *base, struct text reference, struct builder *room,
                 struct url *url);

/* Whether a request line could carry it. */
bool is_sound_target(struct text target);

void put_decoded(struct builder *out, struct text escaped);

/* Whether some server could read a segment of the path as "..". */
bool path_may_climb(struct text path);

/* With every escape decoded, dot segments resolved and runs of slashes made one. For matching only:
 * it is never sent, nor part of a key. `out` starts empty, with room for all of `path`. */
void put_simplest_path(struct builder *out, struct text path);
/* A quick test. If it holds, that would change nothing. */
bool is_surely_simplest(struct text path);
