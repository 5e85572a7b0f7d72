/* The skimmer's kernel. */
#include "cache/base/simd.h"
#include "dataplane/http/h1/skim.h"

#include <immintrin.h>

typedef uint8_t name_chunk __attribute__((vector_size(32)));

/* A bit for each of the WIDTH bytes from `at`. Those beyond the end are not controls. */
static inline uint64_t controls_at(struct text bytes, size_t at) {
    size_t from = min_of(at, bytes.len - WIDTH);
#if WIDTH == 64
    __m512i chunk = _mm512_loadu_si512(bytes.data + from);
    uint64_t found = _mm512_cmplt_epu8_mask(chunk, _mm512_set1_epi8(' ')) |
                     _mm512_cmpeq_epi8_mask(chunk, _mm512_set1_epi8(0x7f));
#else
    name_chunk chunk = (name_chunk)_mm256_loadu_si256((const __m256i *)(bytes.data + from));
    uint64_t found =
        (uint32_t)_mm256_movemask_epi8((__m256i)((chunk <= ' ' - 1) | (chunk == 0x7f)));
#endif
    return found >> (at - from);
}

static inline struct text name_at(struct text bytes, size_t at) {
    size_t from = min_of(at, bytes.len - sizeof(name_chunk));
    name_chunk chunk = (name_chunk)_mm256_loadu_si256((const __m256i *)(bytes.data + from));
    uint32_t plain =
        (uint32_t)_mm256_movemask_epi8((__m256i)(((chunk | 0x20) - 'a' <= 25) | (chunk == '-')));
    return (struct text){bytes.data + at, _tzcnt_u32(~(plain >> (at - from)))};
}

/* Chunks follow each other whatever they hold, so finding one line's end waits for no load. */
size_t KERNEL(skim)(struct head *head, struct text bytes, size_t at, size_t most) {
    if (bytes.len < WIDTH || at == bytes.len)
        return at;
    size_t count = head->field_count, chunk_at = at;
    for (uint64_t controls = controls_at(bytes, at); count < most; count++) {
        while (controls == 0 && (chunk_at += WIDTH) < bytes.len)
            controls =
                controls_at(bytes, chunk_at) & (chunk_at < at ? ~1ULL : ~0ULL); /* the last LF */
        size_t end = chunk_at + _tzcnt_u64(controls);
        if (end + 2 > bytes.len || memcmp(bytes.data + end, "\r\n", 2) != 0)
            break;
        controls = _blsr_u64(_blsr_u64(controls));
        struct text name = name_at(bytes, at);
        if (name.len == 0 || name.data[name.len] != ':')
            break;
        enum field_id id = field_identify(name);
        if (id != FIELD_OTHER)
            fields_note(&head->fields, id,
                        text_trim(text_between(text_end(name) + 1, bytes.data + end)));
        at = end + 2;
    }
    head->field_count = (uint16_t)count;
    return at;
}
