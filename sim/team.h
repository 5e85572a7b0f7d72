/* Simulated caches that share the clients, and may ask each other before they ask the origin. A
 * lone cache is a team of one. Messages take no time, and are never lost. */
#pragma once

#include "cache/bloom/counting.h"
#include "cache/bloom/mirror.h"
#include "cache/pool/heat.h"
#include "cache/pool/placement.h"
#include "sim/model.h"
#include "sim/outcome.h"

#define TEAM_MAX 1024

/* About what a request to a peer and the head of its response take, besides the URL. */
#define HTTP_EXCHANGE_BYTES 450

#define COOPERATIONS(X) X(NONE, none) X(ICP, icp) X(DIGEST, digest) X(MIRROR, mirror) X(POOL, pool)
#define AS_COOPERATION_ID(id, name) COOPERATE_##id,
enum cooperation { COOPERATIONS(AS_COOPERATION_ID) };

extern const char *const cooperation_names[];

struct teamwork {
    uint64_t caches, cooperation;
    tick_t period; /* of digests */
    uint64_t bits_per_entry;
    uint64_t alpha, beta;      /* the rest are of mirrors */
    tick_t push_after;         /* 0 for no limit */
    struct filter_shape shape; /* what is 0 sizes itself */
};

struct member {
    struct model model;
    struct team *team;
    struct counting filter; /* of what it holds, if the scheme has a use for one */
    struct filter_shape shape;
    uint32_t capacity;  /* that the filter's size is for */
    uint64_t unsent;    /* objects that have come or gone since the others last heard */
    struct bloom shown; /* the filter as they know it */
    struct heat heat;   /* in a pool */
};

/* Must not be moved. */
struct team {
    const struct workload *workload;
    const struct scheme *scheme;
    struct teamwork work;
    struct member *members;
    tick_t published_at;
    struct coordinator *parent;       /* with mirrors */
    struct stake stakes[MEMBERS_MAX]; /* in a pool */
    struct outcome outcome;
};

/* A way of cooperating. Each of these is optional. */
struct scheme {
    void (*start)(struct team *team);
    /* Before a request, at its time. */
    void (*advance)(struct team *team, tick_t now);
    /* After a local miss. Returns who supplies the object, or NULL. */
    struct member *(*find)(struct team *team, const struct member *asker, uint32_t object);
    /* In place of `find` and all that follows it. */
    void (*serve)(struct team *team, struct member *asker, const struct visit *visit);
};

#define AS_SCHEME_DECLARATION(id, name) extern const struct scheme name##_scheme;
COOPERATIONS(AS_SCHEME_DECLARATION)

void team_init(struct team *team, const struct workload *workload, const struct teamwork *work,
               const struct choice *choice, uint64_t overhead);
void team_visit(struct team *team, const struct visit *visit);

/* For the schemes. */
#define MEMBER_EACH(member, team)                 \
    for (struct member *member = (team)->members; \
         (member) < (team)->members + (team)->work.caches; (member)++)

static inline struct text url_of(const struct team *team, uint32_t object) {
    return catalogue_text(&team->workload->urls, object);
}

static inline void count_messages(struct team *team, uint64_t messages, uint64_t bytes) {
    team->outcome.messages += messages;
    team->outcome.message_bytes += bytes;
}

/* Asks one whose filter claims the object, and counts a false hit if it lacks it. */
bool member_supplies(const struct member *member, uint32_t object);

/* Gives its filter a new shape, and from then on keeps that up to date. */
void member_refill(struct member *member, struct filter_shape shape);
