/* Next hops in the community: a child that the parent names, or the parent itself. */
#pragma once

#include "dataplane/proxy/hop/finder.h"

finder_fn find_by_mirror, find_community_parent;
step_fn on_await_mirror;
