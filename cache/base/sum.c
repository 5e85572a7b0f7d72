#include "cache/base/sum.h"

#include "cache/base/simd.h"

sum_fn *sum_widest = sum_sse2;

__attribute__((constructor)) static void choose_widest(void) {
    static sum_fn *const by_width[] = {sum_sse2, sum_avx2, sum_avx512};
    sum_widest = by_width[simd_widest()];
}
