/* One thread's part of the handshake service: it answers the messages in some workers' rings
 * (cache/arena/handshakes.h), with OpenSSL on memory buffers. Times are arguments. */
#pragma once

#include "cache/arena/arena.h"

struct tls_service;

/* It serves the rings whose `thread` is that number. */
struct tls_service *tls_service_create(const struct arena *arena, uint32_t thread);
void tls_service_destroy(struct tls_service *service);

/* Answers one message of each ring. Returns whether there was any. */
bool tls_service_turn(struct tls_service *service, tick_t now, wall_t wall);
