/* From an open connection to the head of the response. */
#pragma once

#include "dataplane/proxy/fetch/state.h"

enum step send_request(struct fetch *fetch);
