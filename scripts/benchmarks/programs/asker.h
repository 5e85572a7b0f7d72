/* A client that keeps a UDP server busy. Its arguments are
 *
 *     SECONDS ADDRESS PORT (- | CONFIG MAC) QUESTIONS...
 *
 * With -, it uses the kernel's stack. Otherwise it opens the configuration's first port, and sends
 * to that MAC. It prints one JSON object, and fails if any answer is wrong. Each program gives
 * these. */
#pragma once

#include "cache/base/address.h"
#include "cache/base/log.h"

#define DATAGRAM_MAX 1472

extern struct endpoint server;

/* How many may be unanswered at once. */
extern const uint64_t questions_open_max;

bool questions_prepare(int count, char *words[], struct error *error);
void put_question(struct builder *out, uint64_t number);
bool answer_is_right(struct text answer);

/* Is called all the time. */
void questions_tend(tick_t now);

/* Any more members of the JSON object, each after a comma. */
void print_more_figures(void);
