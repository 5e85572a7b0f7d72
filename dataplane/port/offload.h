/* Choosing what the port does for us, and reading back how it spreads packets. */
#pragma once

#include "dataplane/net/rss.h"
#include "dataplane/port/port.h"

struct rte_eth_conf;
struct rte_eth_dev_info;

/* Asks in `conf` for what the port offers and the settings allow, and notes that in `port`. */
void offloads_choose(struct port *port, const struct device_settings *settings, uint16_t queues,
                     const struct rte_eth_dev_info *info, struct rte_eth_conf *conf);

/* False unless the started port hashes TCP, and says with which key and table. */
bool offloads_read_rss(const struct port *port, uint16_t queues, struct rss *rss);
