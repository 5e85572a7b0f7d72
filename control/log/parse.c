#include "control/log/parse.h"

#include "cache/rules/date.h"
#include "control/text/pieces.h"

#include <jansson.h>

#define THOUSANDTHS_MAX (UINT64_C(1) << 62)

bool parse_thousandths(struct text number, char point, uint64_t *thousandths) {
    uint64_t whole, part = 0;
    if (!text_to_number(text_cut(&number, point), &whole) || whole > THOUSANDTHS_MAX / 1000 ||
        (number.len > 0 && !text_to_number(number, &part)))
        return false;
    *thousandths = whole;
    for (size_t i = 0; i < 3; i++)
        *thousandths = *thousandths * 10 + (i < number.len ? (uint64_t)(number.data[i] - '0') : 0);
    return true;
}

/* Nothing, "Z", "+0100" or "+01:00". */
static bool apply_zone(struct text zone, wall_t *date) {
    uint64_t hours, minutes;
    if (zone.len == 0 || text_equal(zone, TEXT("Z")))
        return true;
    if ((zone.len != 5 && zone.len != 6) || (zone.data[0] != '+' && zone.data[0] != '-') ||
        !text_to_number(text_first(text_after(zone, 1), 2), &hours) ||
        !text_to_number(text_after(zone, zone.len - 2), &minutes))
        return false;
    *date += (zone.data[0] == '+' ? -60000 : 60000) * (wall_t)(hours * 60 + minutes);
    return true;
}

bool parse_log_date(struct text text, wall_t *date) {
    static const struct text patterns[] = {
        TEXT_INIT("dd/bbb/yyyy:hh:mm:ss"), TEXT_INIT("yyyy-nn-ddThh:mm:ss"),
        TEXT_INIT("yyyy-nn-dd hh:mm:ss"), TEXT_INIT("yyyy/nn/dd hh:mm:ss")};
    for (size_t i = 0; i < COUNT_OF(patterns); i++) {
        if (!date_parse_as(text_first(text, patterns[i].len), patterns[i], date))
            continue;
        struct text rest = text_after(text, patterns[i].len);
        size_t at = 0;
        if (rest.len > 1 && rest.data[0] == '.')
            for (wall_t unit = 100; ++at < rest.len && is_digit(rest.data[at]); unit /= 10)
                *date += unit * (rest.data[at] - '0');
        return apply_zone(text_trim(text_after(rest, at)), date);
    }
    return false;
}

static bool parse_outcome(struct text status, struct text size, struct logged *logged) {
    logged->size = 0;
    return status.len == 3 && text_to_number(status, &logged->status) &&
           (text_equal(size, TEXT("-")) || text_to_number(size, &logged->size));
}

/* [SITE:PORT] CLIENT IDENT USER */
static void parse_parties(struct text words, struct logged *logged) {
    struct text first = next_word(&words), second = next_word(&words);
    next_word(&words);
    bool has_site =
        next_word(&words).len > 0 && !text_equal(second, TEXT("-")) && text_has(first, ":");
    logged->site = has_site ? first : TEXT("");
    logged->client = has_site ? second : first;
}

/* CLIENT IDENT USER [TIME] "METHOD TARGET VERSION" STATUS SIZE ... */
bool parse_common(struct text line, struct logged *logged) {
    struct text time = text_cut(&line, ']'), parties = text_cut(&time, '[');
    line = text_trim(line);
    if (!text_starts(line, TEXT("\"")))
        return false;
    /* Not every server escapes a quote in the target, so the last is the one before a status. */
    for (struct text rest = text_after(line, 1); rest.len > 0;) {
        const char *quote = text_end(text_cut(&rest, '"'));
        struct text after = rest, status = next_word(&after);
        if (!parse_outcome(status, next_word(&after), logged))
            continue;
        struct text request = text_between(line.data + 1, quote);
        logged->method = next_word(&request);
        logged->target = next_word(&request);
        logged->timing = TOOK_UNKNOWN;
        parse_parties(parties, logged);
        if (!parse_log_date(time, &logged->at))
            logged->at = NO_TIME;
        return true;
    }
    return false;
}

static void note_result(struct logged *logged, struct text result, uint64_t elapsed_ms) {
    bool fetched = text_has(result, "_MISS") || text_has(result, "_MODIFIED");
    logged->timing = fetched ? TOOK_FETCH : TOOK_HIT;
    logged->took = min_of(elapsed_ms, UINT32_MAX) * MILLISECOND;
}

/* TIME ELAPSED CLIENT RESULT/STATUS SIZE METHOD URL ... */
bool parse_squid(struct text line, struct logged *logged) {
    struct text words[7];
    uint64_t elapsed_ms, at;
    for (size_t i = 0; i < COUNT_OF(words); i++)
        words[i] = next_word(&line);
    struct text result = text_cut(&words[3], '/');
    if (!text_to_number(words[1], &elapsed_ms) || !parse_outcome(words[3], words[4], logged) ||
        words[6].len == 0)
        return false;
    logged->at = parse_thousandths(words[0], '.', &at) ? (wall_t)at : NO_TIME;
    logged->client = words[2];
    logged->site = TEXT("");
    logged->method = words[5];
    logged->target = words[6];
    note_result(logged, result, elapsed_ms);
    return true;
}

bool parse_json(struct text line, struct builder *room, struct logged *logged) {
    json_t *object = text_starts(line, TEXT("{")) ? json_loadb(line.data, line.len, 0, NULL) : NULL;
    const char *client, *result, *method, *url;
    json_int_t elapsed_ms, status, bytes;
    double time;
    bool whole = json_unpack(object, "{sF sI ss ss sI sI ss ss}", "time", &time, "elapsed_ms",
                             &elapsed_ms, "client", &client, "result", &result, "status", &status,
                             "bytes", &bytes, "method", &method, "url", &url) == 0 &&
                 time >= 0 && time < 1e15 && elapsed_ms >= 0 && bytes >= 0;
    if (whole) {
        *logged = (struct logged){
            .status = (uint64_t)status, .size = (uint64_t)bytes, .at = (wall_t)(time * 1000)};
        logged->client = put_copy(room, text_of(client));
        logged->method = put_copy(room, text_of(method));
        logged->target = put_copy(room, text_of(url));
        note_result(logged, text_of(result), (uint64_t)elapsed_ms);
    }
    json_decref(object);
    return whole;
}
