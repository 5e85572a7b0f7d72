/* What to do with a final response: refresh what is stored, store it, or only pass it on. */
#pragma once

#include "dataplane/proxy/fetch/state.h"

enum step take_response(struct fetch *fetch);

/* Once the server is connected, or has switched protocols. */
enum step open_tunnel(struct fetch *fetch);
