/* Which page a request is for a part of, as its Referer shows. The overlay groups objects so. */
#pragma once

#include "cache/overlay/shared.h"

/* A browser's request for a page itself, whose Referer is only where the link was. */
bool is_navigation(const struct fields *request);

/* Sets the page's stored URL, which is empty if there is no page. */
void find_page(const struct rules *rules, const struct fields *request, struct short_url *page);
