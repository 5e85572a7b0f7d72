/* Times each MD5 kernel and OpenSSL in turn on the same keys, and checks that they agree. */
#define OPENSSL_SUPPRESS_DEPRECATED /* its newer calls are much slower on short input */

#include "cache/key/md5.h"
#include "cache/base/clock.h"
#include "scripts/benchmarks/programs/median.h"

#include <openssl/md5.h>
#include <stdio.h>

enum { KEY_BYTES = 50, BATCH = 32, BATCHES = 16, REPEATS = 500, ROUNDS = 31 };

static char keys[BATCHES * BATCH][KEY_BYTES + 1];
static struct text messages[BATCHES * BATCH];

static void md5_openssl(const struct text inputs[], struct key digests[], size_t count) {
    for (size_t i = 0; i < count; i++) {
        MD5_CTX context;
        MD5_Init(&context);
        MD5_Update(&context, inputs[i].data, inputs[i].len);
        MD5_Final(digests[i].bytes, &context);
    }
}

static double nanoseconds_per_key(md5_fn *md5, struct key digests[]) {
    tick_t began = clock_ticks();
    for (size_t repeat = 0; repeat < REPEATS; repeat++)
        for (size_t at = 0; at < COUNT_OF(messages); at += BATCH)
            md5(messages + at, digests + at, BATCH);
    return (double)(clock_ticks() - began) * 1000 / REPEATS / BATCHES / BATCH;
}

int main(void) {
    static struct key expected[COUNT_OF(messages)], digests[COUNT_OF(messages)];
    static double openssl[ROUNDS], own[MD5_ENGINE_COUNT][ROUNDS];
    for (unsigned i = 0; i < COUNT_OF(messages); i++) {
        snprintf(keys[i], sizeof keys[i],
                 KEY_METHOD_GET "http://www.example.com/static/media/%08u.webp", i);
        messages[i] = text_of(keys[i]);
        ASSERT(messages[i].len == KEY_BYTES);
    }
    for (size_t round = 0; round < ROUNDS; round++) {
        openssl[round] = nanoseconds_per_key(md5_openssl, expected);
        for (enum md5_engine engine = MD5_SCALAR; engine < MD5_ENGINE_COUNT; engine++) {
            if (!md5_supported(engine))
                continue;
            memset(digests, 0, sizeof digests);
            own[engine][round] = nanoseconds_per_key(md5_function(engine), digests);
            ASSERT(memcmp(digests, expected, sizeof digests) == 0);
        }
    }
    double theirs = median_of(openssl, ROUNDS);
    printf("{\"openssl_ns\": %.2f", theirs);
    for (enum md5_engine engine = MD5_SCALAR; engine < MD5_ENGINE_COUNT; engine++) {
        if (!md5_supported(engine))
            continue;
        const char *name = md5_engine_names[engine];
        double ours = median_of(own[engine], ROUNDS);
        printf(", \"%s_ns\": %.2f, \"%s_vs_openssl\": %.3f", name, ours, name, theirs / ours);
    }
    printf(", \"vs_openssl\": %.3f}\n", theirs / median_of(own[md5_resolve(MD5_AUTO)], ROUNDS));
    return EXIT_SUCCESS;
}
