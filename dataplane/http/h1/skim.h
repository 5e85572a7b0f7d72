/* The quick way through a head's field lines, with wide vectors. It takes only plain ones: a short
 * name of letters and '-', a colon, no control character or tab, and CRLF. Any other line, and with
 * it every refusal, is left to head.c. */
#pragma once

#include "dataplane/http/h1/head.h"

/* Notes the plain lines from `at` on, while the head has fewer than `most`. Returns their end. */
typedef size_t skim_fn(struct head *head, struct text bytes, size_t at, size_t most);
skim_fn skim_avx2, skim_avx512;

/* The widest that this CPU has, or NULL. */
extern skim_fn *skim_widest;
