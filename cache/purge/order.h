/* A purge as one node tells it to another. docs/pool.md has the form of its line. */
#pragma once

#include "cache/key/url.h"

#define PURGE_LINE_MAX (URL_MAX + 128)

enum purge_kind {
    PURGE_URL,      /* or a prefix, which is swept for */
    PURGE_SITE_URL, /* or a prefix or a path. This and the next two leave tombstones. */
    PURGE_TAG,
    PURGE_SITE,
    PURGE_INVALIDATE, /* after a POST, or by HTCP: frequent, and seldom finds anything */
    PURGE_MARK,       /* purges nothing, and only says how far a member's purges have come */
    PURGE_KIND_COUNT,
};

struct purge_order {
    enum purge_kind kind;
    bool is_soft;
    uint64_t namespace_id;
    struct text subject; /* of up to URL_MAX */

    /* Set once it is in a pool's feed. Each of a member's purges names the serial of its last, so
     * that a reader can tell when it has missed one. */
    uint64_t member, serial, previous;
};

void put_purge_line(struct builder *out, const struct purge_order *order);

/* Of a line without its end. `order` borrows from it. */
bool purge_line_parse(struct text line, struct purge_order *order);

/* For the kinds that have a URL. A path alone has an empty host. */
bool purge_order_url(const struct purge_order *order, struct url *url);

/* The subject for that URL. It borrows from `room`, which has URL_MAX. */
struct text purge_subject(const struct url *url, struct builder *room);
