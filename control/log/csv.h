/* Requests as comma-, semicolon- or tab-separated values, one a line. */
#pragma once

#include "control/log/parse.h"

#define CSV_COLUMNS_MAX 64

/* Zeroed until a header or a first row has shown the layout. */
struct csv {
    char separator;
    uint8_t roles[CSV_COLUMNS_MAX];
    size_t column_count;
};

enum csv_line { CSV_ROW, CSV_NO_ROW, CSV_BAD };

/* `room` takes the unquoted cells. `why` is set for CSV_BAD, if the layout is known. */
enum csv_line csv_parse(struct csv *csv, struct text line, struct builder *room,
                        struct logged *logged, const char **why);
