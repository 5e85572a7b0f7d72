#include "dataplane/proxy/fetch/redirect.h"

#include "cache/rules/tags.h"
#include "dataplane/proxy/fetch/outgoing.h"
#include "dataplane/proxy/fetch/storing.h"

#define TAG_LINES_MAX (4 * KIB)

static bool is_redirect(uint16_t status) {
    return (status >= 301 && status <= 303) || status == 307 || status == 308;
}

/* The usual ports of the two schemes count as one. */
static bool is_same_server(const struct url *a, const struct url *b) {
    return text_equal_nocase(a->authority.host, b->authority.host) &&
           (a->authority.port == b->authority.port || (a->authority.port == usual_port(a->scheme) &&
                                                       b->authority.port == usual_port(b->scheme)));
}

/* By the name that its origins are sent, the one that the client used, or an origin's own. */
static bool names_the_site(const struct request *request, const struct url *named) {
    const struct url *asked = &request->http.url;
    struct url sent = {authority_at_origin(request->ruling, asked), TEXT(""), asked->scheme};
    bool found = is_same_server(named, &sent) || is_same_server(named, asked);
    RELATIVE_EACH(origin, &request->site->origins, const struct site_origin) {
        struct url own = origin_url(origin);
        found |= is_same_server(named, &own);
    }
    return found;
}

static bool keep_url(struct fetch *fetch, const struct url *url) {
    struct head_buffers *buffers = &fetch->proxy->head_buffers;
    struct head_buffer text = {.holder = &fetch->request->charge};
    struct text host = url->authority.host;
    if (!head_buffer_reserve(&text, buffers, host.len + url->path.len))
        return false;
    head_buffer_append(&text, buffers, host);
    head_buffer_append(&text, buffers, url->path);
    head_buffer_clear(&fetch->redirect.text, buffers);
    fetch->redirect.text = text;
    fetch->redirect.url = (struct url){{{text.data, host.len}, url->authority.port},
                                       text_after(head_buffer_text(&text), host.len),
                                       url->scheme};
    return true;
}

/* The result stands for the redirect too, so it is no more widely shared, nor for longer, and a
 * purge of the redirect's tags covers it. */
static void note_terms(struct fetch *fetch) {
    struct redirect *redirect = &fetch->redirect;
    const struct http_response *response = response_of(fetch);
    struct exchange exchange = exchange_of(fetch, response->fields, response->status);
    char room[TAG_LINES_MAX];
    struct builder tags = BUILDER_ON(room);
    put_tag_fields(&tags, response->fields->lines);
    if (redirect->count == 0)
        redirect->fresh_until = INT64_MAX;
    redirect->is_unshared |=
        !may_share_redirect(&exchange, &redirect->fresh_until) || tags.overflowed ||
        redirect->tags.len + tags.len > TAG_LINES_MAX ||
        (tags.len > 0 &&
         !head_buffer_append(&redirect->tags, &fetch->proxy->head_buffers, built(&tags)));
}

static enum step go_to(struct fetch *fetch, struct url url, bool is_stranger) {
    const struct request *request = fetch->request;
    note_terms(fetch);
    if (fetch->redirect.count++ == request->ruling->follow_redirects)
        return fetch_fail(fetch, 502,
                          "the origin redirects more often than follow_redirects allows");
    if (!is_stranger)
        url = (struct url){authority_at_origin(request->ruling, &request->http.url), url.path,
                           request->http.url.scheme};
    if (!keep_url(fetch, &url))
        return fetch_fail(fetch, 503, TOO_MANY_LARGE_HEADS);
    fetch_discard(fetch);
    origin_redirect(&fetch->origin, is_stranger ? &fetch->redirect.url : NULL);
    fetch->proxy->stats->origin_redirects++;
    return fetch_go(fetch, FETCH_RESOLVE);
}

bool follow_redirect(struct fetch *fetch, enum step *step) {
    const struct http_response *response = response_of(fetch);
    if (fetch->request->ruling->follow_redirects == 0 || !is_redirect(response->status) ||
        !is_cacheable(&fetch->request->http))
        return false;
    char sent_room[URL_AT_ORIGIN_MAX], room[URL_MAX];
    struct url sent = outgoing_url(fetch, &BUILDER_ON(sent_room)), url;
    if (!url_resolve(&sent, field_value(response->fields, FIELD_LOCATION), &BUILDER_ON(room),
                     &url) ||
        !is_sound_target(url.path))
        return false;
    /* What a stranger names is a stranger too, or it could have us fetch with the site's secrets.
     */
    const struct request *request = fetch->request;
    bool is_stranger = fetch->origin.is_stranger || !names_the_site(request, &url);
    /* A plain origin that sends a plain client to https would only do so again. */
    if (url.scheme == SCHEME_HTTPS && request->http.url.scheme == SCHEME_HTTP &&
        !request->site->has_secure_origin && names_the_site(request, &url))
        return false;
    if (is_stranger && url.scheme == SCHEME_HTTP && is_confidential_fetch(fetch))
        return false;
    *step = go_to(fetch, url, is_stranger);
    return true;
}
