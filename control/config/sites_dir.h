/* The sites that are kept one to a file. */
#pragma once

#include "control/config/reader.h"

/* Reads every NAME.conf in `sites_dir`, in the order of their names. */
bool read_sites_dir(struct reading *reading);
