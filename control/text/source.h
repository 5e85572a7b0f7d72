/* A text file, read whole as lines.h reads it, and given LF line ends. */
#pragma once

#include "cache/base/log.h"
#include "cache/base/text.h"

#define SOURCE_BYTES_MAX (16 * MIB)

/* A string that the caller frees, or NULL with a message that names the file. */
char *source_read(const char *path, struct error *error);

/* Without its line end. Lines count from 1; one past the end is empty. */
struct text source_line(const char *source, unsigned number);
