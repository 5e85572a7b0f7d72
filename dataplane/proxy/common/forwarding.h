/* The fields of a message as we pass it on, or store it. */
#pragma once

#include "dataplane/proxy/common/request.h"

void put_via(struct builder *out, const struct request *request, enum http_version received_in);
void put_date_now(struct builder *out, const struct proxy *proxy);

/* The origin's end-to-end fields but for Age, Content-Length, Set-Cookie and `omit`, with our Via
 * and a Date. */
void put_origin_fields(struct builder *out, const struct request *request,
                       const struct http_response *response, field_set omit);

/* Those of them that may replace a stored response's. */
void put_updated_fields(struct builder *out, const struct request *request,
                        const struct http_response *update);

/* They are for the one client, unless the object is WITH_COOKIES. */
void put_cookies(struct builder *out, const struct fields *response);

/* Upgrade is hop-by-hop, so we say it again as our own. */
void put_upgrade(struct builder *out, const struct fields *fields);
