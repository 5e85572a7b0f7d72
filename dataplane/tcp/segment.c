#include "dataplane/tcp/segment.h"

enum {
    OPTION_END,
    OPTION_NOP,
    OPTION_MSS,
    OPTION_SCALE,
    OPTION_SACK_PERMITTED,
    OPTION_SACK,
    OPTION_TIMESTAMP = 8,
};

#define SCALE_MAX 14

static uint32_t read32(const uint8_t *at) {
    uint32_t value;
    memcpy(&value, at, sizeof value);
    return be32(value);
}

/* Two bytes of padding, then the option's kind and length. */
static uint32_t padded(uint8_t kind, unsigned len) {
    return OPTION_NOP << 24 | OPTION_NOP << 16 | kind << 8 | len;
}

/* An option of the wrong length is ignored, like an unknown one. */
static void parse_option(struct tcp_options *options, uint8_t kind, const uint8_t *value,
                         size_t len) {
    if (kind == OPTION_TIMESTAMP && len == 8) {
        options->has_timestamp = true;
        options->ts_value = read32(value);
        options->ts_echo = read32(value + 4);
    } else if (kind == OPTION_SACK && len % 8 == 0) {
        options->sack_count = (uint8_t)(len / 8); /* the header has no room for a fifth */
        for (size_t i = 0; i < len / 8; i++)
            options->sacks[i] =
                (struct sack_block){read32(value + i * 8), read32(value + i * 8 + 4)};
    } else if (kind == OPTION_MSS && len == 2) {
        options->mss = (uint16_t)(value[0] << 8 | value[1]);
    } else if (kind == OPTION_SCALE && len == 1) {
        options->has_scale = true;
        options->scale = (uint8_t)min_of(value[0], SCALE_MAX);
    } else if (kind == OPTION_SACK_PERMITTED && len == 0) {
        options->sack_permitted = true;
    }
}

static bool parse_options(struct tcp_options *options, const uint8_t *at, const uint8_t *end) {
    memset(options, 0, offsetof(struct tcp_options, sacks));
    if (likely(end - at == TIMESTAMP_OPTION_BYTES && read32(at) == padded(OPTION_TIMESTAMP, 10))) {
        parse_option(options, OPTION_TIMESTAMP, at + 4, 8); /* RFC 7323, appendix A */
        return true;
    }
    while (at < end && *at != OPTION_END) {
        if (*at == OPTION_NOP) {
            at++;
            continue;
        }
        if (end - at < 2 || at[1] < 2 || at[1] > end - at)
            return false;
        parse_option(options, at[0], at + 2, at[1] - 2);
        at += at[1];
    }
    return true;
}

bool segment_parse(const struct packet *packet, struct segment *segment) {
    const struct tcp_header *header = (const struct tcp_header *)packet->payload.data;
    bool is_quote = packet->complaint != COMPLAINT_NONE;
    if (!is_quote && packet->payload.len < sizeof *header)
        return false;
    segment->packet = packet;
    packet_endpoints(packet, &segment->remote, &segment->local);
    segment->seq = be32(header->seq);
    if (is_quote)
        return true;
    size_t header_len = (size_t)(header->words >> 4) * 4;
    if (header_len < sizeof *header || header_len > packet->payload.len || header->from == 0)
        return false;
    segment->ack = be32(header->ack);
    segment->window = be16(header->window);
    segment->flags = header->flags;
    segment->data = text_after(packet->payload, header_len);
    return parse_options(&segment->options, (const uint8_t *)(header + 1),
                         (const uint8_t *)header + header_len);
}

static uint8_t *write32(uint8_t *at, uint32_t value) {
    memcpy(at, &(uint32_t){be32(value)}, sizeof value);
    return at + sizeof value;
}

/* Returns their end. */
static uint8_t *write_options(uint8_t *at, const struct tcp_options *options) {
    if (options->mss != 0)
        at = write32(at, OPTION_MSS << 24 | 4 << 16 | options->mss);
    if (options->has_scale)
        at = write32(at, OPTION_NOP << 24 | OPTION_SCALE << 16 | 3 << 8 | options->scale);
    if (options->sack_permitted)
        at = write32(at, padded(OPTION_SACK_PERMITTED, 2));
    if (options->has_timestamp)
        at = write32(write32(write32(at, padded(OPTION_TIMESTAMP, 10)), options->ts_value),
                     options->ts_echo);
    if (options->sack_count > 0)
        at = write32(at, padded(OPTION_SACK, 2 + 8 * options->sack_count));
    for (size_t i = 0; i < options->sack_count; i++)
        at = write32(write32(at, options->sacks[i].seq), options->sacks[i].end);
    return at;
}

struct tx_frame *segment_start(const struct path *path, const struct segment *segment) {
    struct tx_frame *frame = net_start_packet(path);
    struct tcp_header *header = frame_tcp(frame);
    size_t len =
        (size_t)(write_options((uint8_t *)(header + 1), &segment->options) - (uint8_t *)header);
    frame_push(frame, len);
    *header = (struct tcp_header){
        .from = be16(segment->local.port),
        .to = be16(segment->remote.port),
        .seq = be32(segment->seq),
        .ack = be32(segment->ack),
        .words = (uint8_t)(len / 4 << 4),
        .flags = segment->flags,
        .window = be16(segment->window),
    };
    return frame;
}
