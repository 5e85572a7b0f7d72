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

/* A question that finds its ring full, or dies with the control plane, is simply asked again. */
struct name_exchange {
    struct ring asked, answered;
    struct host_name questions[256];
    struct name_answer answers[256];
};
