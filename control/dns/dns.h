/* Answers the workers' questions about names, with c-ares over the kernel's network. */
#pragma once

#include "cache/arena/arena.h"

struct event_base;
struct dns;

/* NULL after a failure. It keeps nothing of `settings`. */
struct dns *dns_create(struct event_base *events, const struct arena *arena,
                       const struct settings *settings, struct error *error);

/* Drops the questions in progress, which the workers ask again. */
void dns_destroy(struct dns *dns);

/* Takes new questions and retries old ones. Returns whether any is in progress for a client and a
 * zone that are within their share. */
bool dns_tick(struct dns *dns);
