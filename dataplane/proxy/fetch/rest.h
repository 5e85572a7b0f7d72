/* Getting the rest of a body from a rival. With a strong validator, the rival is asked for a range
 * and must have the same one. Without, it sends all of the body, and the start must be what the
 * store already has. So a body that is not being stored needs a validator. */
#pragma once

#include "dataplane/proxy/fetch/state.h"

bool may_ask_for_rest(const struct fetch *fetch);
void put_fields_for_rest(struct builder *out, const struct fetch *fetch);

enum catching_up { CATCHING_UP, CAUGHT_UP, CANNOT_CATCH_UP };

/* Reads the body of a rival that has answered, up to where the fetch's own has stopped. */
enum catching_up rival_catch_up(struct fetch *fetch);

/* Whether the stored object has those bytes at that offset. Cuts `bytes` to what it has compared.
 */
bool is_stored_already(const struct fetch *fetch, const struct object *object, uint64_t offset,
                       struct text *bytes);

/* Whether the response says that it has the stored object's body. */
bool claims_same_body(const struct http_response *response, const struct object *object);
