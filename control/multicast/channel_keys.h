/* How a filter gets a sealed channel's key from its pump. The key is encrypted to the filter's
 * identity, and that of an HTTPS site's channel goes only to a filter that has the site. */
#pragma once

#include "control/multicast/node_state.h"

/* That of our site with the prefix's host, or 0. */
uint64_t namespace_of_prefix(const struct settings *settings, const struct url_prefix *prefix);

void ask_for_key(struct multicast_node *node, const struct heard_channel *channel);

/* Each is false if the body is malformed. */
bool hear_key_request(struct multicast_node *node, const struct certificate *sender,
                      struct text body);
bool hear_key(struct multicast_node *node, const struct certificate *sender, struct text body);
