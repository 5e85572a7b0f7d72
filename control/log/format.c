#include "control/log/format.h"

#define AS_NAME(id, name) TEXT_INIT(name),
static const struct text result_names[] = {RESULTS(AS_NAME)};
static const struct text hop_names[] = {HOPS(AS_NAME)};

struct line {
    struct log_formatter *formatter;
    const struct access *access;
    struct text said[SAID_COUNT];
};

static void put_word(struct builder *out, struct text text) {
    if (text.len > 0)
        put(out, TEXT(" "));
    else
        put(out, TEXT(" -"));
    put_escaped(out, text, "  ", "%");
}

static void put_quotable(struct builder *out, struct text text) {
    put_escaped(out, text.len > 0 ? text : TEXT("-"), "\"\\", "\\x");
}

static void put_milliseconds(struct builder *out, wall_t time) {
    put(out, TEXT("."));
    put_padded(out, (uint64_t)time % 1000, 3, '0');
}

static void put_time(struct builder *out, wall_t time) {
    put_number(out, (uint64_t)time / 1000);
    put_milliseconds(out, time);
}

static void put_client(struct builder *out, const struct line *line) {
    const struct log_settings *settings = line->formatter->settings;
    const struct address *client = &line->access->client;
    struct address masked =
        address_masked(*client, address_is_ipv4(client) ? IPV4_PREFIX_BASE + settings->ipv4_bits
                                                        : settings->ipv6_bits);
    put_address(out, &masked);
}

static void put_next_hop(struct builder *out, const struct access *access, struct text if_none) {
    if (address_is_host(&access->origin))
        put_address(out, &access->origin);
    else
        put(out, if_none);
}

static struct text hierarchy_of(const struct access *access) {
    return address_is_host(&access->origin) || access->hop == HOP_OVERLAY ? hop_names[access->hop]
                                                                          : TEXT("HIER_NONE");
}

static struct text truth_of(bool value) {
    return value ? TEXT("true") : TEXT("false");
}

/* It takes the place of the user. A reverse listener's lines stay as they were before sites. */
static struct text site_as_user(const struct line *line) {
    struct text site = line->said[SAID_SITE];
    return text_starts(site, TEXT(REVERSE_SITE_PREFIX)) ? TEXT("") : site;
}

static void put_squid(struct builder *out, const struct line *line) {
    const struct access *access = line->access;
    struct text type = line->said[SAID_TYPE];
    put_time(out, access->ended);
    put(out, TEXT(" "));
    put_padded(out, access->elapsed_ms, 6, ' ');
    put(out, TEXT(" "));
    put_client(out, line);
    put(out, TEXT(" "));
    put(out, result_names[access->result]);
    if (access->aborted)
        put(out, TEXT("_ABORTED"));
    put(out, TEXT("/"));
    put_padded(out, access->status, 3, '0');
    put(out, TEXT(" "));
    put_number(out, access->bytes);
    put_word(out, line->said[SAID_METHOD]);
    put_word(out, line->said[SAID_URL]);
    put_word(out, site_as_user(line));
    put(out, TEXT(" "));
    put(out, hierarchy_of(access));
    put(out, TEXT("/"));
    put_next_hop(out, access, TEXT("-"));
    put_word(out, text_trim(text_cut(&type, ';')));
}

static void put_combined(struct builder *out, const struct line *line) {
    const struct access *access = line->access;
    put_client(out, line);
    put(out, TEXT(" -"));
    put_word(out, site_as_user(line));
    put_stamp(out, &line->formatter->common_time, " [%d/%b/%Y:%T +0000] ", access->ended);
    put(out, TEXT("\""));
    put_quotable(out, line->said[SAID_METHOD]);
    put(out, TEXT(" "));
    put_quotable(out, line->said[SAID_URL]);
    put(out, TEXT(" HTTP/"));
    put_number(out, access->version / 10U);
    put(out, TEXT("."));
    put_number(out, access->version % 10U);
    put(out, TEXT("\" "));
    put_padded(out, access->status, 3, '0');
    put(out, TEXT(" "));
    put_number(out, access->body_bytes);
    put(out, TEXT(" \""));
    put_quotable(out, line->said[SAID_REFERER]);
    put(out, TEXT("\" \""));
    put_quotable(out, line->said[SAID_AGENT]);
    put(out, TEXT("\""));
}

/* By hand, as a library's tree for each line would be most of the cost. Bytes are read as Latin-1.
 */
static void put_json(struct builder *out, const struct line *line) {
    static const struct text names[SAID_COUNT] = {TEXT_INIT("method"),       TEXT_INIT("url"),
                                                  TEXT_INIT("content_type"), TEXT_INIT("referer"),
                                                  TEXT_INIT("user_agent"),   TEXT_INIT("site")};
    const struct access *access = line->access;
    put(out, TEXT("{\"time\":"));
    put_time(out, access->ended);
    put(out, TEXT(",\"elapsed_ms\":"));
    put_number(out, access->elapsed_ms);
    put(out, TEXT(",\"client\":\""));
    put_client(out, line);
    put(out, TEXT("\",\"result\":\""));
    put(out, result_names[access->result]);
    put(out, TEXT("\",\"aborted\":"));
    put(out, truth_of(access->aborted));
    put(out, TEXT(",\"status\":"));
    put_number(out, access->status);
    put(out, TEXT(",\"bytes\":"));
    put_number(out, access->bytes);
    put(out, TEXT(",\"origin\":\""));
    put_next_hop(out, access, TEXT(""));
    put(out, TEXT("\",\"hierarchy\":\""));
    put(out, hierarchy_of(access));
    for (size_t i = 0; i < (line->said[SAID_SITE].len > 0 ? SAID_COUNT : SAID_SITE); i++) {
        put(out, TEXT("\",\""));
        put(out, names[i]);
        put(out, TEXT("\":\""));
        put_escaped(out, line->said[i], "\"\\", "\\u00");
    }
    put(out, TEXT("\"}"));
}

static void put_piece(struct builder *out, const struct line *line, const struct log_piece *piece) {
    static const uint8_t places[] = {[LOG_site] = SAID_SITE,       [LOG_method] = SAID_METHOD,
                                     [LOG_url] = SAID_URL,         [LOG_content_type] = SAID_TYPE,
                                     [LOG_referer] = SAID_REFERER, [LOG_user_agent] = SAID_AGENT};
    const struct access *access = line->access;
    enum log_value value = piece->value;
    if (value >= LOG_TEXT) {
        put(out, piece->text);
    } else if (value == LOG_time) {
        put_time(out, access->ended);
    } else if (value == LOG_time_iso) {
        put_stamp(out, &line->formatter->iso_time, "%FT%T", access->ended);
        put_milliseconds(out, access->ended);
        put(out, TEXT("Z"));
    } else if (value == LOG_elapsed_ms || value == LOG_status) {
        put_number(out, value == LOG_status ? access->status : access->elapsed_ms);
    } else if (value == LOG_bytes || value == LOG_body_bytes) {
        put_number(out, value == LOG_bytes ? access->bytes : access->body_bytes);
    } else if (value == LOG_rtt_us || value == LOG_goodput) {
        put_number(out, value == LOG_rtt_us ? access->rtt : access->goodput);
    } else if (value == LOG_client) {
        put_client(out, line);
    } else if (value == LOG_origin) {
        put_next_hop(out, access, TEXT("-"));
    } else if (value == LOG_result || value == LOG_hierarchy) {
        put(out, value == LOG_result ? result_names[access->result] : hierarchy_of(access));
    } else if (value == LOG_aborted) {
        put(out, truth_of(access->aborted));
    } else {
        put_quotable(out, line->said[places[value]]);
    }
}

static struct text up_to_query(struct text url) {
    const char *mark = url.len > 0 ? memchr(url.data, '?', url.len) : NULL;
    return mark != NULL ? text_between(url.data, mark + 1) : url;
}

void log_formatter_init(struct log_formatter *formatter, const struct log_settings *settings) {
    *formatter = (struct log_formatter){.settings = settings};
    for (struct text pattern = text_of(settings->pattern); pattern.len > 0;) {
        struct log_piece *piece = &formatter->pieces[formatter->piece_count++];
        piece->value = log_pattern_next(&pattern, &piece->text);
    }
}

void put_log_line(struct builder *out, struct log_formatter *formatter, const struct access *access,
                  const struct text said[SAID_COUNT]) {
    static void (*const formats[])(struct builder *, const struct line *) = {
        [LOG_SQUID] = put_squid, [LOG_COMBINED] = put_combined, [LOG_JSON] = put_json};
    struct line line = {.formatter = formatter, .access = access};
    memcpy(line.said, said, sizeof line.said);
    if (!formatter->settings->query) {
        line.said[SAID_URL] = up_to_query(said[SAID_URL]);
        line.said[SAID_REFERER] = up_to_query(said[SAID_REFERER]);
    }
    for (size_t i = 0; i < formatter->piece_count; i++)
        put_piece(out, &line, &formatter->pieces[i]);
    if (formatter->piece_count == 0)
        formats[formatter->settings->format](out, &line);
    put(out, TEXT("\n"));
}
