/* MD5 (RFC 1321) of many short messages at once, one message in each vector lane. */
#pragma once

#include "cache/key/key.h"

/* Writes the digest of messages[i] to digests[i], for any count. Safe on any thread. */
typedef void md5_fn(const struct text messages[], struct key digests[], size_t count);

/* MD5_NIC has no function. What a NIC leaves is hashed as by MD5_AUTO. */
enum md5_engine { MD5_AUTO, MD5_SCALAR, MD5_AVX2, MD5_AVX512, MD5_ISAL, MD5_NIC, MD5_ENGINE_COUNT };

extern const char *const md5_engine_names[MD5_ENGINE_COUNT + 1]; /* ends with NULL */

bool md5_supported(enum md5_engine engine);

/* The engine that `wanted` stands for here: itself if it is supported, else the widest of
 * our own that is. Those are faster than ISA-L on keys, which are short. */
enum md5_engine md5_resolve(enum md5_engine wanted);

md5_fn *md5_function(enum md5_engine wanted);

md5_fn md5_scalar, md5_avx2, md5_avx512, md5_isal;
