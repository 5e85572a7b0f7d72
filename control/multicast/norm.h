/* The objects of transport.h, over NORM. The library runs a thread of its own. */
#pragma once

#include "control/multicast/transport.h"

struct norm;

struct norm *norm_create(struct event_base *events, const struct multicast_settings *settings,
                         struct station *station, struct error *error);
void norm_destroy(struct norm *norm);

struct conduit *norm_open(struct norm *norm, uint32_t group, uint32_t sender, bool sends);
void norm_close(struct conduit *conduit);
bool norm_is_ready(const struct norm *norm);
bool norm_send(struct conduit *conduit, struct builder bytes);
void norm_pace(struct norm *norm, uint64_t bytes_per_second, tick_t now);
