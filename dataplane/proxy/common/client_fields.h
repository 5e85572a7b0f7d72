/* A client's fields as an origin is sent them: with the site's edits, and with what tells the
 * origin who asked (X-Forwarded-For, RFC 7239's Forwarded, and RFC 8586's CDN-Loop). */
#pragma once

#include "dataplane/proxy/common/request.h"

/* Copies the end-to-end fields that are not in `omit`. A stranger, such as the target of a
 * redirect, is sent neither the client's credentials nor what the site's rules add. */
void put_client_fields(struct builder *out, const struct request *request, field_set omit,
                       bool is_for_stranger);

/* Whether the response's Vary, or its key, has a field that the origin got from us and not as the
 * client sent it. */
bool varies_by_client(const struct request *request, const struct fields *response);
