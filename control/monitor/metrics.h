/* Prometheus's text format. */
#pragma once

#include "control/control.h"

struct evbuffer;

void put_metrics(struct evbuffer *out, struct control *control);
