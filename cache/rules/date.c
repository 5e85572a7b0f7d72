#include "cache/rules/date.h"

#define DAY_SECONDS 86400
#define YEAR_MS INT64_C(31556952000)

static const char month_names[12][4] = {"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                                        "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};

/* The C library's calendar takes a lock and reads the time zone, which a worker must not. */
static bool is_leap(int64_t year) {
    return year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
}

/* Days from 1970 to the first of a month, which counts from 0 and may be 12. */
static int64_t days_before(int64_t year, int64_t month) {
    static const int16_t in_year[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    int64_t past = year - 1, leap_days = past / 4 - past / 100 + past / 400 - 477;
    return (year - 1970) * 365 + leap_days + in_year[month] + (month > 1 && is_leap(year));
}

struct moment {
    int64_t year, month, month_number, day, hour, minute, second;
};

static int64_t *digit_target(struct moment *moment, char symbol) {
    switch (symbol) {
    case 'y':
        return &moment->year;
    case '_':
    case 'd':
        return &moment->day;
    case 'n':
        return &moment->month_number;
    case 'h':
        return &moment->hour;
    case 'm':
        return &moment->minute;
    case 's':
        return &moment->second;
    default:
        return NULL;
    }
}

static bool match(struct text text, struct text pattern, struct moment *moment) {
    *moment = (struct moment){0};
    if (text.len != pattern.len)
        return false;
    for (size_t i = 0; i < text.len; i++) {
        char c = text.data[i], symbol = pattern.data[i];
        int64_t *number = digit_target(moment, symbol);
        if (symbol == 'b') {
            struct text name = {text.data + i, 3};
            while (moment->month < 12 &&
                   !text_equal_nocase(name, text_of(month_names[moment->month])))
                moment->month++;
            i += 2;
        } else if (number != NULL && is_digit(c)) {
            *number = *number * 10 + (c - '0');
        } else if (symbol == '_' ? c != ' '
                                 : number != NULL || ascii_lower(c) != ascii_lower(symbol)) {
            return false;
        }
    }
    if (memchr(pattern.data, 'n', pattern.len) != NULL)
        moment->month = moment->month_number - 1;
    return moment->month >= 0 && moment->month < 12;
}

static bool date_of(struct moment at, wall_t *date) {
    int64_t days = days_before(at.year, at.month) + at.day - 1;
    if (at.day == 0 || days >= days_before(at.year, at.month + 1) || at.hour > 23 ||
        at.minute > 59 || at.second > 60)
        return false;
    *date = (days * DAY_SECONDS + at.hour * 3600 + at.minute * 60 + at.second) * 1000;
    return true;
}

bool date_parse_as(struct text text, struct text pattern, wall_t *date) {
    struct moment at;
    return match(text, pattern, &at) && date_of(at, date);
}

bool date_parse(struct text text, wall_t now, wall_t *date) {
    size_t weekday = 0;
    while (weekday < text.len && is_letter(text.data[weekday]))
        weekday++;
    text = text_after(text, weekday);

    struct moment at;
    if (weekday > 3 && match(text, TEXT(", dd-bbb-yy hh:mm:ss GMT"), &at)) {
        int64_t latest = 1970 + now / YEAR_MS + 50;
        at.year = latest - (latest - at.year) % 100;
    } else if (weekday != 3 || (!match(text, TEXT(", dd bbb yyyy hh:mm:ss GMT"), &at) &&
                                !match(text, TEXT(" bbb _d hh:mm:ss yyyy"), &at))) {
        return false;
    }
    return date_of(at, date);
}

void put_date(struct builder *out, wall_t date) {
    static const char weekdays[7][4] = {"Thu", "Fri", "Sat", "Sun", "Mon", "Tue", "Wed"};
    int64_t days = date / 1000 / DAY_SECONDS, year = 1970 + days / 366, month = 0;
    int seconds = (int)(date / 1000 % DAY_SECONDS);
    while (days_before(year + 1, 0) <= days)
        year++;
    while (days_before(year, month + 1) <= days)
        month++;
    put_format(out, "%s, %02d %s %04d %02d:%02d:%02d GMT", weekdays[days % 7],
               (int)(days - days_before(year, month) + 1), month_names[month], (int)year,
               seconds / 3600, seconds / 60 % 60, seconds % 60);
}
