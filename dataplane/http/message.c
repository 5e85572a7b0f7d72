#include "dataplane/http/message.h"

const struct fields no_fields = {.lines = TEXT_INIT("")};

struct refusal parse_absolute_url(enum url_scheme scheme, struct text target, struct url *url) {
    enum url_result result = url_parse_for(scheme, target, url);
    if (result == URL_OTHER_SCHEME && scheme == SCHEME_HTTPS)
        return (struct refusal){421, "this connection is for https:// URLs"};
    if (result == URL_OTHER_SCHEME)
        return (struct refusal){501, "only http:// URLs are proxied"};
    return (struct refusal){result == URL_OK ? 0 : 400, "the URL is malformed"};
}

enum method method_named(struct text name) {
    static const struct text names[METHOD_OTHER] = {
        TEXT_INIT("GET"), TEXT_INIT("HEAD"),   TEXT_INIT("OPTIONS"), TEXT_INIT("TRACE"),
        TEXT_INIT("PUT"), TEXT_INIT("DELETE"), TEXT_INIT("CONNECT"), TEXT_INIT("PURGE"),
    };
    if (likely(text_equal(name, TEXT("GET"))))
        return METHOD_GET;
    enum method method = METHOD_HEAD;
    while (method < METHOD_OTHER && !text_equal(name, names[method]))
        method++;
    return method;
}
