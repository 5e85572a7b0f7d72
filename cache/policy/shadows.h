/* Small caches of names alone, one for each policy, that are run on the real cache's requests to
 * see which policy would do best. One more has twice the capacity.
 *
 * They see the items whose names fall in a sample, and have that share of the capacity (Waldspurger
 * et al., FAST 2015). The share is all of them while that is few, and halves and doubles so as to
 * keep within SHADES_MAX items and SHADOW_RATE_MAX requests a second. Thread: one. */
#pragma once

#include "cache/policy/policy.h"

#define SHADES_MAX 12000
#define SHADOW_RATE_MAX 16384

#define SHADOW_DOUBLED POLICY_COUNT
#define SHADOW_COUNT (POLICY_COUNT + 1)

struct shadows;

/* `choice` is borrowed, and may be changed between calls. */
struct shadows *shadows_create(const struct choice *choice, enum policy_kind in_use);
void shadows_destroy(struct shadows *shadows);

/* A request for the item, be it a hit or a miss in the real cache. */
void shadows_request(struct shadows *shadows, const struct item *item, tick_t now);

/* Tells them the real cache's policy, which the doubled one follows and the others challenge. */
void shadows_follow(struct shadows *shadows, enum policy_kind in_use, tick_t now);

/* The policy in use, unless another has been clearly better for a while. */
enum policy_kind shadows_advice(const struct shadows *shadows);

struct shadow_report {
    double saved[SHADOW_COUNT][OBJECTIVE_COUNT]; /* the share of recent traffic, from 0 to 1 */
    double sampled_share;
    uint64_t sampled_requests;
};

struct shadow_report shadows_report(const struct shadows *shadows);
