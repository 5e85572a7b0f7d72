#include "dataplane/net/frame.h"

#include "dataplane/net/checksum.h"

void frame_finish_checksum(struct tx_frame *frame) {
    if (frame->checksum_at == 0)
        return;
    uint64_t sum =
        sum_of(frame->header + frame->transport_at, frame->header_len - frame->transport_at);
    size_t offset = 0;
    for (size_t i = 0; i < frame->piece_count; i++) {
        const struct piece *piece = &frame->pieces[i];
        sum += sum_at(piece->sum != 0 ? piece->sum
                                      : sum_fold(sum_of(piece->bytes.data, piece->bytes.len)),
                      offset);
        offset += piece->bytes.len;
    }
    uint16_t checksum = checksum_from(sum);
    if (unlikely(checksum == 0) && frame->protocol == PROTOCOL_UDP) /* where 0 means none */
        checksum = UINT16_MAX;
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
