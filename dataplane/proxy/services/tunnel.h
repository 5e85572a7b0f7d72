/* Bytes carried both ways unread: after CONNECT, an Upgrade, or a TLS hello with a listed name. */
#pragma once

#include "dataplane/proxy/steps.h"

step_fn on_read_hello, on_tunnel;

/* Once the upstream is open, or has switched protocols. */
enum step begin_tunnel(struct request *request);

/* A TLS alert, in place of a response with this status. */
void refuse_hello(struct request *request, uint16_t status);
