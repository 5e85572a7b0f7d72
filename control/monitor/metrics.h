/* Prometheus's text format. */
#pragma once

#include "control/monitor/monitor.h"

struct evbuffer;

void put_metrics(struct evbuffer *out, struct monitor_source *source);
