/* Verifying a push that has arrived whole, deciding whether to keep it, and storing it. */
#pragma once

#include "control/multicast/transport.h"

struct multicast_node;

/* Whether multicast.pumps allows the pump of that name to push this URL. */
bool may_push(const struct settings *settings, const char *pump, struct text stored_url);

/* Borrows `bytes`, and copies the push if it is to be stored. */
void intake_receive(struct multicast_node *node, const struct channel_session *session,
                    struct text bytes);

/* Does a bounded amount of work. Returns whether more pushes are waiting. */
bool intake_store_some(struct multicast_node *node);
void intake_drop_arrivals(struct multicast_node *node);
