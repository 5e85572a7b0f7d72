/* DNS between the planes: a worker asks, the control plane answers. */
#pragma once

#include "cache/base/address.h"
#include "cache/base/ring.h"
#include "cache/key/url.h"

#define NAME_ADDRESSES_MAX 8

struct host_name {
    char string[HOST_MAX + 1];
};

struct name_answer {
    struct host_name name;
    uint32_t seconds; /* for how long it may be used */
    uint32_t count;   /* 0 if the name could not be resolved */
    struct address addresses[NAME_ADDRESSES_MAX];
};

/* The control plane gives up on a name after about this long, without a word. */
#define NAME_PATIENCE (7 * SECOND)

/* Each lane has its own part of the resolver, so that a flood of names holds up only itself. */
enum name_lane { LANE_USUAL, LANE_OVER_SHARE, LANE_COUNT };

/* A question can be lost, as with the control plane, so it is repeated while anyone waits. One for
 * a name that is being looked up already sends no more queries. */
struct name_exchange {
    struct name_questions {
        struct ring ring;
        struct host_name each[256];
    } lanes[LANE_COUNT];
    struct ring answered;
    struct name_answer answers[256];
};
