/* The control plane's answer to what a worker has asked for through a ring. */
#pragma once

#include "cache/base/base.h"

struct ticket_answer {
    uint32_t ticket; /* the question's place in its ring */
    bool found;
    bool must_check; /* the overlay wants the origin asked all the same */
};
