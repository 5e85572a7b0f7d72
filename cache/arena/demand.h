/* Samples of the requests that a worker has had: for multicast's pump and filter, and for the list
 * of top hosts. */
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

struct host_samples {
    struct ring ring;
    struct host_sample {
        uint32_t weight;
        char host[92]; /* cut short, and with a NUL */
    } each[64];
};
