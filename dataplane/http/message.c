#include "dataplane/http/message.h"

const struct fields no_fields = {.lines = TEXT_INIT("")};

struct refusal parse_absolute_url(struct text target, struct url *url) {
    enum url_result result = url_parse(target, url);
    if (result == URL_OTHER_SCHEME)
        return (struct refusal){501, "only http:// URLs are proxied"};
    return (struct refusal){result == URL_OK ? 0 : 400, "the URL is malformed"};
}
