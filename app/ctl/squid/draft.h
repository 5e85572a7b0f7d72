/* What the directives use to read a line, and to add to the configuration that is being made. */
#pragma once

#include "app/ctl/squid/translation.h"
#include "control/cli/json_text.h"
#include "control/config/values.h"

#define IS(text, literal) text_equal(text, TEXT(literal))

typedef bool directive_fn(struct translation *to, const struct squid_line *line, struct error *why);

bool has_word(const struct squid_line *line, const char *word);

/* Borrowed. It is made if the group lacks it. */
json_t *member_of(json_t *group, const char *name, json_t *(*make)(void));
bool list_holds(const json_t *list, const json_t *value);
void add_once(json_t *list, json_t *value);

const struct config_key *key_in(const char *group, const char *name);

/* As the file's reader would take it. NULL if it would not. */
json_t *checked_value(const struct config_key *key, struct text text, struct error *why);

/* A list gains the value, and anything else becomes it. */
bool set_key(struct translation *to, const char *name, struct text text, struct error *why);
