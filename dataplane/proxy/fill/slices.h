/* Asking the origin for whole slices, in place of the bytes that a client wants. */
#pragma once

#include "dataplane/proxy/steps.h"

/* Rounds the client's first range out to whole slices, if those might be stored. */
void widen_range(struct request *request);

/* The first byte of the planned parts that the reader's sparse object lacks, or TO_THE_END. */
uint64_t first_absent(const struct request *request);

/* For slices from that byte on. Waits if another is asking for them. */
enum step fetch_slices(struct request *request, uint64_t offset);
enum step on_slices_answer(struct request *request);

/* Whether the answer has the slices that were asked for, of the object that the reader has. */
bool has_wanted_slices(const struct request *request, struct range *range);

/* Which bytes of how many a 200 or 206 has. False if that is not clear. */
bool answer_extent(const struct request *request, struct range *range, uint64_t *length);
