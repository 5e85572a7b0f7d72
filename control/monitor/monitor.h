/* The read-only HTTP server on metrics.listen: the metrics, and the status page. */
#pragma once

#include "cache/base/address.h"
#include "cache/base/log.h"

struct control;
struct monitor;

/* `*monitor` is NULL if the endpoint has no port. */
bool monitor_open(struct control *control, const struct endpoint *endpoint,
                  struct monitor **monitor, struct error *error);
void monitor_close(struct monitor *monitor);
