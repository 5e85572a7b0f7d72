/* What the sites' certificates say, and what is wrong with them. Thread: any. Each call may block.
 */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/log.h"

/* Sets the derived members of `site->tls`. It reads no private key, as the data plane is forked
 * from a process that calls it. On failure, `*key` is the site's key that is at fault. */
bool certificates_compile(struct site *site, struct bump_allocator tail, const char **key,
                          struct error *error);

/* Whether the handshake service could use all of the files. This does read the keys. */
bool certificates_check_keys(const struct settings *settings, struct error *error);

/* Calls `warn` for what some clients will refuse, but what must not keep other sites from being
 * served: an expired certificate, a missing intermediate, or a host that is not covered. */
void certificates_review(const struct settings *settings, wall_t now,
                         void (*warn)(void *context, const char *message), void *context);
