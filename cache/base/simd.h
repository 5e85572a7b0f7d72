/* Vector kernels. The build compiles each *_lanes.c once for each instruction set, with its name as
 * ISA and its vectors' bytes as WIDTH, and the widest that the CPU has is chosen at run time. */
#pragma once

#define JOINED(name, isa) name##_##isa
#define JOINED_EXPANDED(name, isa) JOINED(name, isa)
#define KERNEL(name) JOINED_EXPANDED(name, ISA)

enum simd { SIMD_SSE2, SIMD_AVX2, SIMD_AVX512 };

static inline enum simd simd_widest(void) {
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("bmi") ||
        !__builtin_cpu_supports("bmi2"))
        return SIMD_SSE2;
    return __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") ? SIMD_AVX512
                                                                                    : SIMD_AVX2;
}
