/* One value of a key, to and from the text that people write. */
#pragma once

#include "control/config/keys.h"

/* Leaves `*value` alone if it fails. The message says what was expected, and not for which key. */
bool value_parse(const struct config_key *key, struct text text, void *value, struct error *error);

void put_value(struct builder *out, const struct config_key *key, const void *value);

/* What one value may be, as in "a number from 1 to 65535". */
void put_expected(struct builder *out, const struct config_key *key);

/* Fails with what was expected, and `found` in its place. */
bool fail_expected(struct error *error, const struct config_key *key, const char *found);

/* Gives each key that has a default that value, unless it is a list in the settings' tail. */
void values_set_defaults(const struct config_key *table, void *base);
