/* A text file as people save it, read a line at a time in constant memory. It may be gzipped, in
 * UTF-8, UTF-16 or UTF-32, and have byte-order marks and any system's line ends. */
#pragma once

#include "cache/base/log.h"
#include "cache/base/text.h"

/* A longer line is cut, and the rest of it is skipped. */
#define LINE_BYTES_MAX MIB

#define BYTE_ORDER_MARK "\xef\xbb\xbf" /* in UTF-8 */

struct lines;

/* Takes over `fd`. */
struct lines *lines_open(int fd);
void lines_close(struct lines *lines);

enum line_result { LINE_READ, LINES_ENDED, LINES_FAILED };

/* The line is UTF-8 unless the file had other bytes, lacks its end, and lasts until the next call.
 */
enum line_result lines_next(struct lines *lines, struct text *line, struct error *error);

/* Of the last line, from 1. */
uint64_t lines_number(const struct lines *lines);

/* How much has been read: of the file itself, and of what it holds if it is gzipped. */
uint64_t lines_file_offset(const struct lines *lines);
uint64_t lines_bytes(const struct lines *lines);
