/* route. An export is for whoever is to use this node, so it starts here and falls back up the
 * chain. */
#include "control/cli/handlers.h"

static json_t *remote_json(const struct remote_node *remote) {
    uint8_t height = remote->beacon.height;
    struct endpoint endpoint = remote_node_endpoint(remote);
    enum level level = height == 0                  ? LEVEL_CLIENT
                       : height < HEIGHT_OF_EGRESS  ? LEVEL_MIDDLE
                       : height == HEIGHT_OF_EGRESS ? LEVEL_EGRESS
                                                    : LEVEL_NONE;
    return json_pack("{ss ss ss si sb}", "name", remote->certificate.name, "address",
                     endpoint_name(&endpoint).string, "level", level_names[level], "hops",
                     remote->hops, "serving", remote->beacon.is_serving);
}

static void put_pac(struct builder *out, const struct endpoint proxies[], size_t count,
                    bool never_direct) {
    put(out, TEXT("function FindProxyForURL(url, host) {\n    if (url.substring(0, 5) != "
                  "\"http:\")\n        return \"DIRECT\";\n    return \""));
    for (size_t i = 0; i < count; i++)
        put_format(out, "%sPROXY %s", i > 0 ? "; " : "", endpoint_name(&proxies[i]).string);
    put(out, never_direct && count > 0 ? TEXT("\";\n}\n")
             : count > 0               ? TEXT("; DIRECT\";\n}\n")
                                       : TEXT("DIRECT\";\n}\n"));
}

/* Squid uses the first of them that is up. */
static void put_squid(struct builder *out, const struct endpoint proxies[], size_t count) {
    for (size_t i = 0; i < count; i++)
        put_format(out, "cache_peer %s parent %u 0 no-query no-digest no-netdb-exchange\n",
                   address_name(&proxies[i].address).string, proxies[i].port);
}

static json_t *export_json(const struct control *control, struct text format, struct error *error) {
    const struct remote_node *above[HEIGHT_OF_EGRESS];
    const struct listener *listener = listener_for_members(&control->settings);
    struct endpoint proxies[1 + HEIGHT_OF_EGRESS] = {own_endpoint(&control->settings)};
    size_t count = listener != NULL && listener->mode == MODE_FORWARD;
    char room[4 * KIB];
    struct builder out = BUILDER_ON(room);
    for (size_t depth = chain_above(&control->multicast, above), i = 0; i < depth; i++)
        proxies[count++] = remote_node_endpoint(above[i]);
    bool is_pac = text_equal(format, TEXT("pac"));
    if (!is_pac && !text_equal(format, TEXT("squid"))) {
        fail(error, "route takes nothing, pac or squid");
        return NULL;
    }
    if (is_pac)
        put_pac(&out, proxies, count, control->settings.origins.never_direct);
    else
        put_squid(&out, proxies, count);
    return json_pack("{ss%}", "text", out.data, out.len);
}

json_t *handle_route(struct control *control, const struct text arguments[], struct error *error) {
    const struct multicast_node *node = &control->multicast;
    const struct remote_node *above[HEIGHT_OF_EGRESS];
    if (arguments[0].len > 0)
        return export_json(control, arguments[0], error);
    json_t *chain = json_array(), *nodes = json_array();
    for (size_t depth = chain_above(node, above), i = 0; i < depth; i++)
        json_array_append_new(chain, remote_json(above[i]));
    REMOTE_NODE_EACH(remote, node)
        json_array_append_new(nodes, remote_json(remote));
    return json_pack("{ss so sb so}", "level", level_names[control->settings.routing.level],
                     "chain", chain, "cuts_through", control->chain.root.port != 0, "nodes", nodes);
}
