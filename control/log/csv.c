#include "control/log/csv.h"

enum role { IGNORED, URL, SIZE, TIME, FETCH_MS, CLIENT, METHOD, STATUS, ROLE_COUNT };

/* Compared without case, and without what is not a letter. */
static const char *const headings[ROLE_COUNT] = {
    [URL] = "url uri path key id object objid objectid",
    [SIZE] = "size bytes length objsize objectsize sizebytes",
    [TIME] = "time timestamp ts date datetime",
    [FETCH_MS] = "fetchms fetchtimems elapsedms",
    [CLIENT] = "client ip clientip",
    [METHOD] = "method",
    [STATUS] = "status",
};

struct row {
    size_t count;
    bool blank, misquoted;
    struct text cells[CSV_COLUMNS_MAX];
};

/* RFC 4180, but for line ends inside quotes, which no URL has. */
static struct text unquote(struct text *rest, struct builder *room, bool *misquoted) {
    struct builder cell = builder_after(room);
    do {
        *rest = text_after(*rest, 1);
        *misquoted |= memchr(rest->data, '"', rest->len) == NULL;
        put(&cell, text_cut(rest, '"'));
        put(&cell, text_first(TEXT("\""), text_starts(*rest, TEXT("\""))));
    } while (text_starts(*rest, TEXT("\"")));
    room->len += cell.len;
    return built(&cell);
}

static void split(struct row *row, struct text line, char separator, struct builder room) {
    row->count = 0;
    row->blank = true;
    row->misquoted = false;
    while (line.len > 0 && row->count < CSV_COLUMNS_MAX) {
        while (text_starts(line, TEXT(" ")))
            line = text_after(line, 1);
        bool quoted = text_starts(line, TEXT("\""));
        struct text cell = quoted ? unquote(&line, &room, &row->misquoted) : TEXT("");
        struct text plain = text_cut(&line, separator);
        row->misquoted |= quoted && text_trim(plain).len > 0;
        row->cells[row->count] = text_trim(quoted ? cell : plain);
        row->blank &= row->cells[row->count++].len == 0 && !row->misquoted;
    }
    while (row->count > 0 && row->cells[row->count - 1].len == 0)
        row->count--;
}

static enum role role_named(struct text cell) {
    char room[32];
    struct builder letters = BUILDER_ON(room);
    for (size_t i = 0; i < cell.len; i++)
        put_lower(&letters, text_first(text_after(cell, i), is_letter(cell.data[i])));
    for (enum role role = URL; role < ROLE_COUNT; role++)
        for (struct text rest = text_of(headings[role]); rest.len > 0;)
            if (text_equal(text_cut(&rest, ' '), built(&letters)))
                return role;
    return IGNORED;
}

static bool read_header(struct csv *csv, const struct row *row, char separator) {
    struct csv found = {.separator = separator};
    size_t column_of[ROLE_COUNT] = {0}; /* plus 1 */
    for (size_t i = 0; i < row->count; i++) {
        if (row->cells[i].len > 0 &&
            (is_digit(row->cells[i].data[0]) || row->cells[i].data[0] == '/'))
            continue;
        enum role role = role_named(row->cells[i]);
        /* An `id` beside a `url` numbers the rows. */
        bool outranks = role == URL && column_of[URL] != 0 &&
                        text_equal_nocase(row->cells[column_of[URL] - 1], TEXT("id"));
        if (column_of[role] == 0 || outranks)
            column_of[role] = i + 1;
    }
    if (column_of[URL] == 0 || column_of[SIZE] == 0)
        return false;
    for (enum role role = URL; role < ROLE_COUNT; role++)
        if (column_of[role] != 0)
            found.roles[column_of[role] - 1] = (uint8_t)role;
    found.column_count = row->count;
    *csv = found;
    return true;
}

/* Where commas do not part the cells, they may be the decimal sign. */
static bool read_decimal(const struct csv *csv, struct text cell, uint64_t *thousandths) {
    return parse_thousandths(cell, '.', thousandths) ||
           (csv->separator != ',' && parse_thousandths(cell, ',', thousandths));
}

/* "1.000" may be a thousand, so only a shorter run of zeros passes for a fraction. */
static bool read_whole(const struct csv *csv, struct text cell, uint64_t *number) {
    if (text_to_number(cell, number))
        return true;
    bool grouped = cell.len > 4 && !is_digit(text_end(cell)[-4]);
    if (grouped || !read_decimal(csv, cell, number) || *number % 1000 != 0)
        return false;
    *number /= 1000;
    return true;
}

/* Seconds since 1970 will not be this many for three thousand years, so more are finer units. */
#define SECONDS_MAX UINT64_C(100000000000)

static bool read_time(const struct csv *csv, struct text cell, wall_t *at) {
    uint64_t number;
    if (text_to_number(cell, &number) && number >= SECONDS_MAX) {
        while (number >= SECONDS_MAX * 1000)
            number /= 1000;
    } else if (!read_decimal(csv, cell, &number)) {
        return parse_log_date(cell, at);
    }
    *at = (wall_t)number;
    return true;
}

/* NULL, or what is wrong. */
static const char *read_row(const struct csv *csv, const struct row *row, struct logged *logged) {
    struct text cells[ROLE_COUNT] = {[METHOD] = TEXT_INIT("GET"), [STATUS] = TEXT_INIT("200")};
    for (size_t i = 0; i < row->count; i++)
        cells[csv->roles[i]] = row->cells[i];
    *logged = (struct logged){
        .client = cells[CLIENT], .method = cells[METHOD], .target = cells[URL], .at = NO_TIME};
    if (row->misquoted)
        return "a quote is not closed at the end of its cell";
    for (size_t i = csv->column_count; i < row->count; i++)
        if (row->cells[i].len > 0)
            return "it has more cells than there are columns; quote those that hold the separator";
    if (cells[URL].len == 0)
        return "it has no URL";
    if (!text_equal(cells[SIZE], TEXT("-")) && !read_whole(csv, cells[SIZE], &logged->size))
        return "its size is not a whole number of bytes, written without separators";
    if (!read_whole(csv, cells[STATUS], &logged->status))
        return "its status is not a number";
    if (cells[TIME].len > 0 && !read_time(csv, cells[TIME], &logged->at))
        return "its time is neither seconds nor like 2024-12-31 23:59:59";
    if (memchr(csv->roles, FETCH_MS, sizeof csv->roles) != NULL)
        logged->timing = cells[FETCH_MS].len > 0 ? TOOK_FETCH : TOOK_HIT;
    if (logged->timing == TOOK_FETCH && !read_decimal(csv, cells[FETCH_MS], &logged->took))
        return "its fetch time is not a number of milliseconds";
    return NULL;
}

/* Without a header the columns are URL,SIZE or TIME,URL,SIZE and perhaps FETCH_MS. */
static bool guess_layout(struct csv *csv, const struct row *row, char separator,
                         struct logged *logged) {
    struct csv guess = {separator, {TIME, URL, SIZE, row->count > 3 ? FETCH_MS : IGNORED}, 4};
    if (row->count == 2)
        guess = (struct csv){separator, {URL, SIZE}, 2};
    /* A title such as "Requests, 2024" must not settle it. */
    bool wordy = row->count == 2 && !text_has(row->cells[0], "/") && text_has(row->cells[0], " ");
    if (row->count < 2 || row->count > 4 || wordy || read_row(&guess, row, logged) != NULL)
        return false;
    *csv = guess;
    return true;
}

enum csv_line csv_parse(struct csv *csv, struct text line, struct builder *room,
                        struct logged *logged, const char **why) {
    struct row row;
    if (csv->separator != 0) {
        split(&row, line, csv->separator, *room);
        const char *fault = row.blank ? NULL : read_row(csv, &row, logged);
        if (fault == NULL)
            return row.blank ? CSV_NO_ROW : CSV_ROW;
        *why = fault;
    }
    if (text_starts(line, TEXT("sep=")) && line.len <= 5) /* Excel's hint */
        return CSV_NO_ROW;
    /* A header may come again, in files that were joined. */
    for (const char *separator = "\t;,"; *separator != '\0'; separator++) {
        split(&row, line, *separator, *room);
        if (row.blank || read_header(csv, &row, *separator))
            return CSV_NO_ROW;
        if (csv->separator == 0 && guess_layout(csv, &row, *separator, logged))
            return CSV_ROW;
    }
    return CSV_BAD;
}
