/* A body of unknown length is filled into whole slices, under a head that states no length. Once it
 * is complete, this gives it the form that it would have had with Content-Length. For fill.c. */
#pragma once

#include "cache/store/fill.h"

/* Finishes the fill's last slice, and replaces its object in the index. If that succeeds, the old
 * object is only for the readers that it has. */
bool reframe(struct store_handle *store, struct fill *fill);
