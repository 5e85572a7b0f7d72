#include "dataplane/net/frame.h"

#include "dataplane/net/checksum.h"

void frame_finish_checksum(struct tx_frame *frame) {
    if (frame->checksum_at == 0)
        return;
    uint64_t sum =
        checksum_of(frame->header + frame->transport_at, frame->header_len - frame->transport_at);
    size_t offset = 0;
    for (size_t i = 0; i < frame->piece_count; i++) {
        struct text bytes = frame->pieces[i].bytes;
        uint16_t part = checksum_of(bytes.data, bytes.len);
        sum += offset % 2 == 0 ? part : be16(part); /* RFC 1071, 2(B) */
        offset += bytes.len;
    }
    uint16_t checksum = (uint16_t)~checksum_fold(sum);
    memcpy(frame->header + frame->checksum_at, &checksum, sizeof checksum);
}

size_t frame_flatten(const struct tx_frame *frame, uint8_t *out) {
    size_t len = frame->header_len;
    memcpy(out, frame->header, len);
    for (size_t i = 0; i < frame->piece_count; i++) {
        memcpy(out + len, frame->pieces[i].bytes.data, frame->pieces[i].bytes.len);
        len += frame->pieces[i].bytes.len;
    }
    return len;
}
