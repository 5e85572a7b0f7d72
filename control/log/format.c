#include "control/log/format.h"

#include "control/log/pattern.h"

#include <inttypes.h>
#include <time.h>

#define AS_NAME(id, name) name,
static const char *const result_names[] = {RESULTS(AS_NAME)};
static const char *const hop_names[] = {HOPS(AS_NAME)};

struct line {
    const struct access *access;
    struct text said[SAID_COUNT];
    struct address_name client, origin;
    bool forwarded;
};

/* `special` are the printable bytes that `escape` is applied to as well. */
static void put_escaped(struct builder *out, struct text text, const char *special,
                        const char *escape) {
    for (size_t i = 0; i < text.len; i++) {
        uint8_t byte = (uint8_t)text.data[i];
        if (byte < ' ' || byte >= 0x7f || strchr(special, byte) != NULL)
            put_format(out, "%s%02X", escape, byte);
        else
            put(out, (struct text){text.data + i, 1});
    }
}

static void put_word(struct builder *out, struct text text) {
    put(out, text.len > 0 ? TEXT(" ") : TEXT(" -"));
    put_escaped(out, text, " ", "%");
}

static const char *hierarchy_of(const struct line *line) {
    return line->forwarded || line->access->hop == HOP_OVERLAY ? hop_names[line->access->hop]
                                                               : "HIER_NONE";
}

/* It takes the place of the user. A reverse listener's lines stay as they were before sites. */
static struct text site_as_user(const struct line *line) {
    struct text site = line->said[SAID_SITE];
    return text_starts(site, TEXT(REVERSE_SITE_PREFIX)) ? TEXT("") : site;
}

static void put_squid(struct builder *out, const struct line *line) {
    const struct access *access = line->access;
    struct text type = line->said[SAID_TYPE];
    put_format(out, "%" PRId64 ".%03d %6u %s %s%s/%03u %" PRIu64, access->ended / 1000,
               (int)(access->ended % 1000), access->elapsed_ms, line->client.string,
               result_names[access->result], access->aborted ? "_ABORTED" : "", access->status,
               access->bytes);
    put_word(out, line->said[SAID_METHOD]);
    put_word(out, line->said[SAID_URL]);
    put_word(out, site_as_user(line));
    put_format(out, " %s/%s", hierarchy_of(line), line->forwarded ? line->origin.string : "-");
    put_word(out, text_trim(text_cut(&type, ';')));
}

static void put_quotable(struct builder *out, struct text text) {
    put_escaped(out, text.len > 0 ? text : TEXT("-"), "\"\\", "\\x");
}

static void put_combined(struct builder *out, const struct line *line) {
    const struct access *access = line->access;
    char date[32];
    struct tm parts;
    strftime(date, sizeof date, "%d/%b/%Y:%T +0000",
             gmtime_r(&(time_t){access->ended / 1000}, &parts));
    put_format(out, "%s -", line->client.string);
    put_word(out, site_as_user(line));
    put_format(out, " [%s] \"", date);
    put_quotable(out, line->said[SAID_METHOD]);
    put(out, TEXT(" "));
    put_quotable(out, line->said[SAID_URL]);
    put_format(out, " HTTP/%u.%u\" %03u %" PRIu64 " \"", access->version / 10U,
               access->version % 10U, access->status, access->body_bytes);
    put_quotable(out, line->said[SAID_REFERER]);
    put(out, TEXT("\" \""));
    put_quotable(out, line->said[SAID_AGENT]);
    put(out, TEXT("\""));
}

/* By hand, as a library's tree for each line would be most of the cost. Bytes are read as Latin-1.
 */
static void put_json(struct builder *out, const struct line *line) {
    static const char *const names[SAID_COUNT] = {"method",  "url",        "content_type",
                                                  "referer", "user_agent", "site"};
    const struct access *access = line->access;
    put_format(out,
               "{\"time\":%" PRId64 ".%03d,\"elapsed_ms\":%u,\"client\":\"%s\",\"result\":\"%s\",",
               access->ended / 1000, (int)(access->ended % 1000), access->elapsed_ms,
               line->client.string, result_names[access->result]);
    put_format(out, "\"aborted\":%s,\"status\":%u,\"bytes\":%" PRIu64 ",\"origin\":\"%s\"",
               access->aborted ? "true" : "false", access->status, access->bytes,
               line->forwarded ? line->origin.string : "");
    put_format(out, ",\"hierarchy\":\"%s\"", hierarchy_of(line));
    for (size_t i = 0; i < (line->said[SAID_SITE].len > 0 ? SAID_COUNT : SAID_SITE); i++) {
        put_format(out, ",\"%s\":\"", names[i]);
        put_escaped(out, line->said[i], "\"\\", "\\u00");
        put(out, TEXT("\""));
    }
    put(out, TEXT("}"));
}

static void put_time_iso(struct builder *out, wall_t time) {
    char date[32];
    struct tm parts;
    strftime(date, sizeof date, "%FT%T", gmtime_r(&(time_t){time / 1000}, &parts));
    put_format(out, "%s.%03dZ", date, (int)(time % 1000));
}

static struct text text_for(const struct line *line, enum log_value value) {
    static const uint8_t places[] = {[LOG_site] = SAID_SITE,       [LOG_method] = SAID_METHOD,
                                     [LOG_url] = SAID_URL,         [LOG_content_type] = SAID_TYPE,
                                     [LOG_referer] = SAID_REFERER, [LOG_user_agent] = SAID_AGENT};
    switch (value) {
    case LOG_client:
        return text_of(line->client.string);
    case LOG_result:
        return text_of(result_names[line->access->result]);
    case LOG_aborted:
        return line->access->aborted ? TEXT("true") : TEXT("false");
    case LOG_hierarchy:
        return text_of(hierarchy_of(line));
    case LOG_origin:
        return text_of(line->origin.string);
    default:
        return line->said[places[value]];
    }
}

static void put_patterned(struct builder *out, struct text pattern, const struct line *line) {
    const struct access *access = line->access;
    for (struct text text; pattern.len > 0;) {
        enum log_value value = log_pattern_next(&pattern, &text);
        if (value >= LOG_TEXT)
            put(out, text);
        else if (value == LOG_time)
            put_format(out, "%" PRId64 ".%03d", access->ended / 1000, (int)(access->ended % 1000));
        else if (value == LOG_time_iso)
            put_time_iso(out, access->ended);
        else if (value == LOG_elapsed_ms || value == LOG_status)
            put_number(out, value == LOG_status ? access->status : access->elapsed_ms);
        else if (value == LOG_bytes || value == LOG_body_bytes)
            put_number(out, value == LOG_bytes ? access->bytes : access->body_bytes);
        else if (value == LOG_rtt_us || value == LOG_goodput)
            put_number(out, value == LOG_rtt_us ? access->rtt : access->goodput);
        else
            put_quotable(out, text_for(line, value));
    }
}

static struct address masked(struct address address, const struct log_settings *settings) {
    return address_masked(address, address_is_ipv4(&address)
                                       ? IPV4_PREFIX_BASE + settings->ipv4_bits
                                       : settings->ipv6_bits);
}

static struct text up_to_query(struct text url) {
    const char *mark = url.len > 0 ? memchr(url.data, '?', url.len) : NULL;
    return mark != NULL ? text_between(url.data, mark + 1) : url;
}

void put_log_line(struct builder *out, const struct log_settings *settings,
                  const struct access *access, const struct text said[SAID_COUNT]) {
    static void (*const formats[])(struct builder *, const struct line *) = {
        [LOG_SQUID] = put_squid, [LOG_COMBINED] = put_combined, [LOG_JSON] = put_json};
    struct address client = masked(access->client, settings);
    struct line line = {.access = access,
                        .client = address_name(&client),
                        .forwarded = address_is_host(&access->origin)};
    if (line.forwarded)
        line.origin = address_name(&access->origin);
    memcpy(line.said, said, sizeof line.said);
    if (!settings->query) {
        line.said[SAID_URL] = up_to_query(said[SAID_URL]);
        line.said[SAID_REFERER] = up_to_query(said[SAID_REFERER]);
    }
    if (settings->pattern[0] != '\0')
        put_patterned(out, text_of(settings->pattern), &line);
    else
        formats[settings->format](out, &line);
    put(out, TEXT("\n"));
}
