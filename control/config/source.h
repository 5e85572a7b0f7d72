/* A text file as people save it, turned into plain UTF-8 with LF line ends. */
#pragma once

#include "cache/base/log.h"
#include "cache/base/text.h"

/* A string that the caller frees, or NULL with a message that names the file. The file may be
 * gzipped, and `limit`, in whole MiB, is on what it holds. */
char *source_read(const char *path, size_t limit, struct error *error);

/* Without its line end. Lines count from 1; one past the end is empty. */
struct text source_line(const char *source, unsigned number);
