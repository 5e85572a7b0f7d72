/* The directives that name acls. */
#pragma once

#include "app/ctl/squid/draft.h"

directive_fn squid_acl, squid_http_access, squid_cache;

/* One that Squid applies after http_access, wherever it stands. */
directive_fn squid_further_access;
