/* Whether and how an answer to GET is stored: whole, or as the first slices of a sparse object. */
#pragma once

#include "dataplane/proxy/steps.h"

step_fn on_store;

/* Fills in `spec` but for the head and length, and says whether it may be stored. */
enum verdict describe(struct request *request, const struct fields *fields, uint16_t status,
                      struct builder *variant, struct object_spec *spec);
