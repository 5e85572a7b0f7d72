/* What every other file assumes: invariants, small arithmetic and memory ordering. */
#pragma once

#include <stdalign.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define KIB (UINT64_C(1) << 10)
#define MIB (UINT64_C(1) << 20)
#define GIB (UINT64_C(1) << 30)
#define TIB (UINT64_C(1) << 40)
#define CACHE_LINE 64

/* Microseconds on a monotonic clock. Zero means "not set", so clocks start above it. */
typedef uint64_t tick_t;
#define MILLISECOND UINT64_C(1000)
#define SECOND UINT64_C(1000000)
#define DAY (86400 * SECOND)

/* Milliseconds since 1970. */
typedef int64_t wall_t;

#define likely(x) __builtin_expect(!!(x), 1)
#define unlikely(x) __builtin_expect(!!(x), 0)
#define PRINTF_LIKE(format_at) __attribute__((format(printf, format_at, (format_at) + 1)))
#define PACKED __attribute__((packed, may_alias))
#define SPELT(token) #token
#define SPELT_OUT(macro) SPELT(macro)
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

/* For our own invariants only, never for bytes from the wire. Always compiled in. */
#define ASSERT(condition) \
    (likely(condition) ? (void)0 : invariant_broken(#condition, __FILE__, __LINE__))
_Noreturn void invariant_broken(const char *condition, const char *file, int line);

#define load_relaxed(pointer) __atomic_load_n(pointer, __ATOMIC_RELAXED)
#define load_acquire(pointer) __atomic_load_n(pointer, __ATOMIC_ACQUIRE)
#define store_relaxed(pointer, value) __atomic_store_n(pointer, value, __ATOMIC_RELAXED)
#define store_release(pointer, value) __atomic_store_n(pointer, value, __ATOMIC_RELEASE)
#define full_fence() __atomic_thread_fence(__ATOMIC_SEQ_CST)

/* Not the built-in: GCC takes a function that only prefetches to do nothing, and drops the call. */
static inline void prefetch(const void *address) {
    __asm__ volatile("prefetcht0 (%0)" : : "r"(address));
}

/* Of a size that the compiler knows. It need not start at a line. */
static inline void prefetch_object(const void *object, size_t size) {
#pragma GCC unroll 16
    for (size_t at = 0; at < size; at += CACHE_LINE)
        prefetch((const char *)object + at);
    prefetch((const char *)object + size - 1);
}

/* To the second-level cache, for bytes that will not be wanted at once. */
static inline void prefetch_outer(const void *address) {
    __asm__ volatile("prefetcht1 (%0)" : : "r"(address));
}

static inline uint64_t min_of(uint64_t a, uint64_t b) {
    return a < b ? a : b;
}

static inline uint64_t max_of(uint64_t a, uint64_t b) {
    return a > b ? a : b;
}

static inline uint64_t clamp(uint64_t value, uint64_t low, uint64_t high) {
    return min_of(max_of(value, low), high);
}

/* a - b, or 0 where that would be negative. */
static inline uint64_t excess(uint64_t a, uint64_t b) {
    return a > b ? a - b : 0;
}

static inline uint64_t round_up(uint64_t value, uint64_t unit) {
    return (value + unit - 1) / unit * unit;
}

static inline uint64_t power_of_two_above(uint64_t value) {
    return value <= 1 ? 1 : UINT64_C(2) << (63 - __builtin_clzll(value - 1));
}
