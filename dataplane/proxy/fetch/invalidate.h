/* Removing what an unsafe request has changed, once it has succeeded (RFC 9111, 4.4). */
#pragma once

#include "dataplane/proxy/fetch/state.h"

enum step invalidate(struct fetch *fetch);
