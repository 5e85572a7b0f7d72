#include "dataplane/proxy/common/pages.h"

bool is_navigation(const struct fields *request) {
    return text_starts(field_named(request->lines, TEXT("Accept")), TEXT("text/html"));
}

void find_page(const struct rules *rules, const struct fields *request, struct short_url *page) {
    struct text referer = field_named(request->lines, TEXT("Referer"));
    struct builder out = BUILDER_ON(page->text);
    struct url url;
    if (referer.len > 0 && referer.len <= OVERLAY_URL_MAX && url_parse(referer, &url) == URL_OK &&
        !is_navigation(request))
        put_stored_url(&out, &url, ruling_for(rules, &url));
    page->len = out.overflowed ? 0 : (uint16_t)out.len;
}
