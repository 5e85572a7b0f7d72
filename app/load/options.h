/* umbel-load's command line, read but not yet checked against itself. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/log.h"
#include "load/plan.h"

#define HEADERS_MAX 64
#define NOT_GIVEN UINT64_MAX

struct options {
    struct settings settings; /* one port, and the cores */
    struct plan plan;
    const char *url, *log, *list, *zipf, *proxy, *authorities, *expected, *origin_field;
    const char *headers[HEADERS_MAX];
    uint32_t header_count;
    uint64_t threads;
    bool close, h2, resume, prime, json, quiet, latency;
};

/* Exits if it was asked for help or the version. */
bool options_parse(struct options *options, int count, char *words[], struct error *error);
