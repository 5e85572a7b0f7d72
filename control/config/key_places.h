/* For the tables of keys: where in a struct a value lies. */
#pragma once

#include "control/config/keys.h"

#define AT(type, member) .offset = offsetof(type, member), .size = sizeof(((type *)0)->member)
#define TAIL_LIST_AT(type, array, item_type, most)                                        \
    .count_offset = offsetof(type, array), .size = sizeof(item_type), .capacity = (most), \
    .is_in_tail = true
#define TAIL_STRING_AT(type, array, bytes) \
    .count_offset = offsetof(type, array), .size = (bytes), .is_in_tail = true
