/* The values that go into HTTP messages. Each parses as value_parse() does, into a string. */
#pragma once

#include "control/config/keys.h"

typedef bool value_parser(const struct config_key *key, struct text text, void *value);

value_parser parse_origin_url, parse_target, parse_path_prefix, parse_location, parse_token,
    parse_parameter, parse_field_line;
