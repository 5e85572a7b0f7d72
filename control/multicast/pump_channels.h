/* Which channels the pump has: one for each affinity group, at an address of its own. */
#pragma once

struct multicast_node;

void pump_review(struct multicast_node *node);
void pump_announce(struct multicast_node *node);
void pump_retire_all(struct multicast_node *node);
