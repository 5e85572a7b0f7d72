#include "cache/key/md5.h"

const char *const md5_engine_names[] = {"auto", "scalar", "avx2", "avx512", NULL};

bool md5_supported(enum md5_engine engine) {
    switch (engine) {
    case MD5_AVX512:
        return __builtin_cpu_supports("avx512f");
    case MD5_AVX2:
        return __builtin_cpu_supports("avx2");
    default:
        return true;
    }
}

enum md5_engine md5_resolve(enum md5_engine wanted) {
    enum md5_engine engine = wanted == MD5_AUTO ? MD5_AVX512 : wanted;
    while (!md5_supported(engine))
        engine--;
    return engine;
}

md5_fn *md5_function(enum md5_engine wanted) {
    static md5_fn *const functions[] = {
        [MD5_SCALAR] = md5_scalar, [MD5_AVX2] = md5_avx2, [MD5_AVX512] = md5_avx512};
    return functions[md5_resolve(wanted)];
}
