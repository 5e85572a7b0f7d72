/* Sending and receiving pushes reliably, with the NORM library, which runs a thread of its own. */
#pragma once

#include "control/multicast/transport.h"

struct event_base;
struct multicast_node;
struct norm;

struct norm *norm_create(struct event_base *events, const struct multicast_settings *settings,
                         struct multicast_node *node, struct error *error);
void norm_destroy(struct norm *norm);

struct channel_session *norm_open(struct norm *norm, struct channel_end end);
void norm_close(struct channel_session *session);
bool norm_is_ready(const struct channel_session *session, uint64_t bytes);
bool norm_send(struct channel_session *session, struct builder bytes);
void norm_pace(struct norm *norm, uint64_t bytes_per_second, tick_t now);
