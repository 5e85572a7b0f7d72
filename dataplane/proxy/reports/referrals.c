#include "dataplane/proxy/reports/referrals.h"

bool is_navigation(const struct fields *fields) {
    return text_starts(field_named(fields->lines, TEXT("Accept")), TEXT("text/html"));
}

void find_page(const struct proxy *proxy, const struct fields *fields, struct short_url *page) {
    struct text referer = field_named(fields->lines, TEXT("Referer"));
    struct builder out = BUILDER_ON(page->text);
    struct url url;
    if (referer.len > 0 && referer.len <= OVERLAY_URL_MAX && url_parse(referer, &url) == URL_OK &&
        !is_navigation(fields))
        put_stored_url(&out, &url, ruling_for(&proxy->settings->rules, &url));
    page->len = out.overflowed ? 0 : (uint16_t)out.len;
}

/* What a page has for one who is logged in is not for others to know. */
static bool is_personal(const struct fields *fields) {
    return fields_have(fields, FIELD_AUTHORIZATION) ||
           field_named(fields->lines, TEXT("Cookie")).data != NULL;
}

void sample_referral(struct proxy *proxy, const struct fields *fields, uint64_t realm,
                     struct text stored_url) {
    struct overlay_orders *orders = overlay_orders_of(proxy->view);
    struct page_referral *referral = rate_allows(&proxy->referral_samples, proxy->loop->now)
                                         ? RING_VACANT(&orders->referred, orders->referrals)
                                         : NULL;
    if (referral == NULL || stored_url.len > OVERLAY_URL_MAX)
        return;
    find_page(proxy, fields, &referral->page);
    if (referral->page.len == 0 || is_personal(fields))
        return;
    referral->realm = realm;
    short_url_set(&referral->resource, stored_url);
    ring_produce(&orders->referred);
}
