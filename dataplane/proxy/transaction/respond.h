/* Sending a response's head, or a whole response of our own. */
#pragma once

#include "dataplane/proxy/transaction/transaction.h"

/* Adds Cache-Status and what a peer is told to the head in `out`, and sends it. `details` are
 * parameters besides `fwd`. False if buffers have run out. */
bool send_head(struct transaction *transaction, struct builder *out, enum body_kind body,
               const char *details);

/* A whole response of our own. Frees the transaction. */
enum step respond_with_text(struct transaction *transaction, uint16_t status, struct text body);

/* Answers with a status and a reason, or cuts the response if that has begun. Frees the
 * transaction. */
enum step refuse(struct transaction *transaction, uint16_t status, const char *why);

/* Likewise, for a body that has broken off. */
enum step refuse_broken_body(struct transaction *transaction);
