/* Each miss asks every other cache, and the answers are exact. */
#include "sim/team.h"

/* The headers of a query and its reply, and the NUL after the URL in each. */
#define ICP_EXCHANGE_BYTES (24 + 20 + 2)

static struct member *find(struct team *team, const struct member *asker, uint32_t object) {
    uint64_t others = team->work.caches - 1;
    count_messages(team, 2 * others, others * (ICP_EXCHANGE_BYTES + 2 * url_of(team, object).len));
    MEMBER_EACH(member, team)
        if (member != asker && model_has(&member->model, object))
            return member;
    return NULL;
}

const struct scheme icp_scheme = {.find = find};
