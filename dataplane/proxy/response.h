/* Writing response heads. A head is a stored part, which is the same for every client, and then
 * what only this one is told. */
#pragma once

#include "dataplane/proxy/proxy.h"

void put_status_line(struct builder *out, const struct head *response);

/* The origin's end-to-end fields but for Age, Content-Length, Set-Cookie and `omit`, with our Via
 * and a Date. */
void put_origin_fields(struct builder *out, const struct proxy *proxy, const struct head *response,
                       field_set omit);
/* Those of them that may replace a stored response's. */
void put_updated_fields(struct builder *out, const struct proxy *proxy, const struct head *update);
/* They are for the one client, unless the object is WITH_COOKIES. */
void put_cookies(struct builder *out, const struct head *response);
void put_via(struct builder *out, const struct proxy *proxy, unsigned minor_version);
/* Upgrade is hop-by-hop, so we say it again as our own. */
void put_upgrade(struct builder *out, const struct head *head);
void put_length(struct builder *out, uint64_t length);
void put_age(struct builder *out, uint32_t seconds);

/* Declares how a body of unknown length will end, and returns that framing. */
enum framing put_open_framing(struct builder *out, const struct head *request);

/* Cache-Status with `parameters`, what becomes of the connection, and the blank line. */
void put_ending(struct builder *out, const struct proxy *proxy, struct text parameters,
                const struct head *request, bool keep_alive);

/* A whole response of our own, whose body says why. */
void put_own_response(struct builder *out, const struct proxy *proxy, struct refusal refusal,
                      struct text parameters, const struct head *request, bool keep_alive);

/* The status and Content-Type in a head that we have written, which needs no parsing. */
uint16_t status_in(struct text head);
struct text type_in(struct text head);
