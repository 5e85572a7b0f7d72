#include "dataplane/http/h1/body.h"

#include "dataplane/http/scan.h"

enum step {
    SIZE_START,
    SIZE,
    SIZE_PADDING,
    EXTENSION,
    SIZE_LF,
    DATA,
    DATA_CR,
    DATA_LF,
    TRAILER_START,
    TRAILER,
    TRAILER_LF,
    FINAL_LF,
    ENDED,
    MALFORMED,
};

static enum step after_size(char c) {
    if (is_blank(c))
        return SIZE_PADDING;
    if (c == ';')
        return EXTENSION;
    return c == '\r' ? SIZE_LF : MALFORMED;
}

static enum step in_size(struct body *body, char c) {
    int digit = hex_value(c);
    if (digit < 0)
        return body->step == SIZE ? after_size(c) : MALFORMED;
    if (body->left > INT64_MAX / 16)
        return MALFORMED;
    body->left = body->left * 16 + (uint64_t)digit;
    return SIZE;
}

static enum step in_line(char c, enum step same, enum step at_cr) {
    if (c == '\r')
        return at_cr;
    return is_control(c) ? MALFORMED : same;
}

static enum step expect(char c, char wanted, enum step next) {
    return c == wanted ? next : MALFORMED;
}

/* Lines must end in CRLF here: parsers that differ on a bare LF can be played off each other. */
static enum step next_step(struct body *body, char c) {
    switch (body->step) {
    case SIZE_START:
    case SIZE:
        return in_size(body, c);
    case SIZE_PADDING:
        return after_size(c);
    case EXTENSION:
        return in_line(c, EXTENSION, SIZE_LF);
    case SIZE_LF:
        body->overhead = 0;
        return expect(c, '\n', body->left > 0 ? DATA : TRAILER_START);
    case DATA_CR:
        return expect(c, '\r', DATA_LF);
    case DATA_LF:
        return expect(c, '\n', SIZE_START);
    case TRAILER_START:
        return in_line(c, TRAILER, FINAL_LF);
    case TRAILER:
        return in_line(c, TRAILER, TRAILER_LF);
    case TRAILER_LF:
        return expect(c, '\n', TRAILER_START);
    default:
        return expect(c, '\n', ENDED);
    }
}

size_t body_skip_framing(struct body *body, struct text input) {
    if (body->framing != FRAMING_CHUNKED)
        return 0;
    size_t at = 0;
    for (; at < input.len && body->step != DATA && body->step < ENDED; at++)
        body->step =
            ++body->overhead > CHUNK_OVERHEAD_MAX ? MALFORMED : next_step(body, input.data[at]);
    return at;
}

uint64_t body_expects(const struct body *body) {
    if (body->framing == FRAMING_CLOSE)
        return UINT64_MAX;
    return body->framing != FRAMING_CHUNKED || body->step == DATA ? body->left : 0;
}

void body_advance(struct body *body, size_t content) {
    if (body->framing == FRAMING_CLOSE || content == 0)
        return;
    body->left -= content;
    if (body->left == 0)
        body->step = DATA_CR;
}

bool body_ended(const struct body *body) {
    if (body->framing == FRAMING_CHUNKED)
        return body->step == ENDED;
    return body->framing != FRAMING_CLOSE && body->left == 0;
}

bool body_malformed(const struct body *body) {
    return body->step == MALFORMED;
}
