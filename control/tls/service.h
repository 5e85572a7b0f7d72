/* One thread's part of the handshake service: it answers the messages in some workers' rings
 * (cache/arena/handshakes.h), with OpenSSL on memory buffers. Times are arguments.
 *
 * Jobs read and write its files. A ring is answered in order, so the thread waits for such a job,
 * but only briefly, and only once for files that have stopped answering. */
#pragma once

#include "cache/arena/handshakes.h"
#include "cache/arena/settings.h"

struct tls_service;

/* It serves the rings whose `thread` is that number. */
struct tls_service *tls_service_create(struct handshake_rings *rings, uint32_t worker_count,
                                       uint32_t thread);
void tls_service_destroy(struct tls_service *service);

/* Reads the ticket key. Without this call it can only be a client. */
void tls_service_configure(struct tls_service *service, const struct settings *settings,
                           tick_t now);

/* Answers one message of each ring. Returns whether there was any. */
bool tls_service_turn(struct tls_service *service, tick_t now, wall_t wall);
