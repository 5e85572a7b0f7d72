#include "cache/purge/order.h"

#include "cache/store/record.h"

#include <inttypes.h>

static const char *const kind_names[PURGE_KIND_COUNT] = {"url",  "site-url",   "tag",
                                                         "site", "invalidate", "mark"};

void put_purge_line(struct builder *out, const struct purge_order *order) {
    put_format(out, "%" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64 " %s %s ", order->member,
               order->serial, order->previous, order->namespace_id,
               order->is_soft ? "soft" : "hard", kind_names[order->kind]);
    put(out, order->subject);
    put(out, TEXT("\n"));
}

bool purge_order_url(const struct purge_order *order, struct url *url) {
    *url = (struct url){{TEXT(""), HTTP_PORT}, order->subject, SCHEME_HTTP};
    bool is_path = order->kind == PURGE_SITE_URL && text_starts(order->subject, TEXT("/"));
    return (is_path || url_parse_either(order->subject, url) == URL_OK) &&
           url->path.len <= TARGET_MAX;
}

struct text purge_subject(const struct url *url, struct builder *room) {
    if (url->authority.host.len > 0)
        put_origin(room, url);
    put_path(room, url->path);
    return built(room);
}

static bool is_sound(const struct purge_order *order) {
    bool is_of_site = order->namespace_id != 0 && order->namespace_id != ANY_NAMESPACE;
    struct url url;
    switch (order->kind) {
    case PURGE_URL:
    case PURGE_INVALIDATE:
        return purge_order_url(order, &url);
    case PURGE_SITE_URL:
        return is_of_site && purge_order_url(order, &url);
    case PURGE_TAG:
    case PURGE_SITE:
        return is_of_site;
    default:
        return order->kind == PURGE_MARK;
    }
}

bool purge_line_parse(struct text line, struct purge_order *order) {
    *order = (struct purge_order){0};
    if (!cut_number(&line, ' ', &order->member) || !cut_number(&line, ' ', &order->serial) ||
        !cut_number(&line, ' ', &order->previous) || !cut_number(&line, ' ', &order->namespace_id))
        return false;
    struct text strength = text_cut(&line, ' '), kind = text_cut(&line, ' ');
    while (order->kind < PURGE_KIND_COUNT && !text_equal(kind, text_of(kind_names[order->kind])))
        order->kind++;
    order->is_soft = text_equal(strength, TEXT("soft"));
    order->subject = line;
    return (order->is_soft || text_equal(strength, TEXT("hard"))) && line.len <= URL_MAX &&
           order->serial <= INT64_MAX && is_sound(order);
}
