/* ISA-L crypto's multi-buffer MD5. It is built for long messages, and takes one at a time. */
#include "cache/key/md5.h"

/* The linters read every file, with the library or without. */
#if __has_include(<isa-l_crypto/md5_mb.h>)
#include <isa-l_crypto/md5_mb.h>

#define JOBS_AT_ONCE 64

void md5_isal(const struct text messages[], struct key digests[], size_t count) {
    static __thread alignas(CACHE_LINE) ISAL_MD5_HASH_CTX_MGR manager;
    static __thread alignas(CACHE_LINE) ISAL_MD5_HASH_CTX jobs[JOBS_AT_ONCE];
    static __thread bool ready;
    if (!ready)
        ready = isal_md5_ctx_mgr_init(&manager) == 0;
    for (size_t at = 0; at < count; at += JOBS_AT_ONCE) {
        size_t batch = min_of(count - at, JOBS_AT_ONCE);
        ISAL_MD5_HASH_CTX *done;
        int failure = 0;
        for (size_t i = 0; i < batch; i++) {
            isal_hash_ctx_init(&jobs[i]);
            failure |= isal_md5_ctx_mgr_submit(&manager, &jobs[i], &done, messages[at + i].data,
                                               (uint32_t)messages[at + i].len, ISAL_HASH_ENTIRE);
        }
        do
            failure |= isal_md5_ctx_mgr_flush(&manager, &done);
        while (done != NULL);
        ASSERT(ready && failure == 0);
        for (size_t i = 0; i < batch; i++)
            memcpy(&digests[at + i], jobs[i].job.result_digest, sizeof *digests);
    }
}
#endif
