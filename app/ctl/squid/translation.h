/* A squid.conf on its way to being ours. directives.c reads the lines, and import.c
 * writes the result. Where the two programs differ, the result lets in fewer clients, and never
 * more. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/log.h"

#include <jansson.h>

#define SQUID_WORDS_MAX 1024

struct squid_line {
    size_t count; /* may be more than there is room for */
    struct text words[SQUID_WORDS_MAX];
};

struct translation {
    json_t *config; /* as the file is to be: objects are groups, and arrays are lists */
    json_t *acls;   /* by name: its "type" and "values" */
    json_t *site_rules, *lifetime_rules; /* the former must come first */
    bool is_access_closed;               /* so later allowances must not count */
    bool has_default_pattern;
    unsigned open_conditions;
    const char *remark; /* on a line that is translated only in part */
};

void translation_init(struct translation *translation);

/* False if nothing of it could be, and `why` then says so. */
bool translate_line(struct translation *translation, const struct squid_line *line,
                    struct error *why);
