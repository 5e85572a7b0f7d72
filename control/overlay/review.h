/* Reviewing a group: finding what the store can offer for it, and updating its manifest. */
#pragma once

#include "control/overlay/groups.h"

struct review_result {
    enum { REVIEW_GOES_ON, NOTHING_TO_OFFER, OFFER_STORED } state;
    bool may_grow;      /* more of the group may arrive soon, so keep it in the table */
    wall_t fresh_until; /* when the first offered object goes stale */
};

/* Does a bounded amount of work. After REVIEW_GOES_ON, call it again at the next tick. */
struct review_result group_review(struct overlay *overlay, struct overlay_group *group);
