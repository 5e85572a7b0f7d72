/* The requests in an access log that a cache could answer: each GET that was answered 200 with a
 * body. The format is detected, and the file is streamed. */
#pragma once

#include "control/log/csv.h"
#include "control/text/lines.h"

#define LOGGED_SIZE_MAX (UINT64_C(1) << 47)
#define LOGGED_TARGET_MAX (64 * KIB)

struct log_reader {
    const char *name;
    struct lines *lines;
    struct csv csv;
    bool is_server_log; /* then a line with commas is not taken for CSV */
    uint64_t requests, other_requests, bad_lines;
    struct error first_bad;
    char room[LOGGED_TARGET_MAX + 4 * KIB];
};

/* "-" is standard input. `path` is borrowed. */
bool log_reader_open(struct log_reader *reader, const char *path, struct error *error);

/* A log that ends without one such request has failed. Texts last until the next call. */
enum line_result log_reader_next(struct log_reader *reader, struct logged *logged,
                                 struct error *error);

/* Counts the last request's line as bad after all. */
void log_reader_refuse(struct log_reader *reader, const struct logged *logged, const char *why);

/* Logs how many lines were bad, and the first, if any were and the log was of use. */
void log_reader_close(struct log_reader *reader);
