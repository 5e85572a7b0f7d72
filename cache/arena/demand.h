/* A sample of the requests that a worker has had, for multicast's pump and filter. */
#pragma once

#include "cache/affinity/prefix.h"
#include "cache/base/address.h"
#include "cache/base/ring.h"
#include "cache/key/key.h"

struct demand {
    struct key key;
    struct address client;
    uint32_t weight;       /* the requests that it stands for */
    struct url_prefix url; /* as it is stored, and cut short */
};

struct demands {
    struct ring ring;
    struct demand each[1024];
};
