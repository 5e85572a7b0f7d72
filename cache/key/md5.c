#include "cache/key/md5.h"

#include "cache/base/simd.h"

const char *const md5_engine_names[] = {"auto", "scalar", "avx2", "avx512", "isal", "nic", NULL};

static md5_fn *const functions[MD5_ENGINE_COUNT] = {
    [MD5_SCALAR] = md5_scalar,
    [MD5_AVX2] = md5_avx2,
    [MD5_AVX512] = md5_avx512,
#ifdef HAVE_ISAL
    [MD5_ISAL] = md5_isal,
#endif
};

bool md5_supported(enum md5_engine engine) {
    if (engine >= MD5_ISAL)
        return functions[engine] != NULL;
    return engine <= MD5_SCALAR || simd_widest() >= (engine == MD5_AVX2 ? SIMD_AVX2 : SIMD_AVX512);
}

enum md5_engine md5_resolve(enum md5_engine wanted) {
    enum md5_engine engine = wanted == MD5_AUTO || wanted == MD5_NIC ? MD5_AVX512 : wanted;
    while (!md5_supported(engine))
        engine--;
    return engine;
}

md5_fn *md5_function(enum md5_engine wanted) {
    return functions[md5_resolve(wanted)];
}
