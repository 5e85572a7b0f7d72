/* Leaving an origin, or one of its addresses, for another. After a refusal, a reset or a gateway's
 * error the request is sent again. A server that has only fallen silent may still answer, so it
 * gets a rival and is kept until that has won. So is one whose body has stopped: see
 * fetch_rescue(). */
#pragma once

#include "dataplane/proxy/fetch/state.h"

/* As fetch_fail(), if no other server can be tried. */
enum step fetch_fail_over(struct fetch *fetch, enum server_fault fault, struct refusal refusal);

/* For a final head from an origin. If it returns true, the response has been dropped for another
 * server's. */
bool failover_take_head(struct fetch *fetch, enum step *step);

/* Likewise, for a response that is sound but of no use, without blame. */
bool failover_ask_another(struct fetch *fetch, enum step *step);

/* Call before each look for an origin's head. It may change the upstream. Returns when it wants to
 * be called again, or 0. */
tick_t failover_hedge(struct fetch *fetch);

/* Ends any rival, and the search for one. */
void failover_end(struct fetch *fetch);

/* For how long the server may be silent before another is asked. */
tick_t failover_delay(const struct fetch *fetch, const struct server *server);

/* Of the one in use. */
void blame_server(struct fetch *fetch, struct server_failure failure);
