/* Our program, but with one key for every URL. */
#include "firmware/md5.h"

#define hash_url(context, place) hash_url(context, 0)

#include "firmware/program.c" /* NOLINT(bugprone-suspicious-include) */
