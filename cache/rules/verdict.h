/* Why a response was not stored, or could not be shared. `umbelctl explain` shows the words. */
#pragma once

/* The last column says whether the next request for the URL is likely to fare the same. */
#define VERDICTS(X)                                                                                \
    X(STORED, "it was stored", false)                                                              \
    X(NO_STORE, "it said no-store", true)                                                          \
    X(PRIVATE, "it said private", true)                                                            \
    X(COOKIE, "it set a cookie, and lacked an ETag or a lifetime", true)                           \
    X(VARIES, "it varied on *, on the client's address, or on too much", true)                     \
    X(STATUS, "its status is not stored without a lifetime, or at all", true)                      \
    X(NO_LIFETIME, "it had neither a lifetime nor a validator", true)                              \
    X(NOT_FRESH, "it was stored, but has to be validated for each request", true)                  \
    X(NO_LENGTH, "its body ended only with the connection, which could hide a cut", true)          \
    X(TOO_LARGE, "it was larger than cache.max_object or its partition's quota", true)             \
    X(PARTIAL, "it was partial, and lacked a strong validator or a whole slice", true)             \
    X(NO_SPACE, "there was no room for it at the time", false)                                     \
    X(NOT_FOR_ALL, "it was not a 200, and a rule gives other URLs its key", false)                 \
    X(FAILED, "the origin failed", false)                                                          \
    X(ASKED_NO_STORE, "the request said no-store", false)                                          \
    X(AUTHORISED, "the request had Authorization, and the response did not allow for that", false) \
    X(CONDITIONAL, "it was a 206, 304, 412 or 416 that only its own client could use", false)      \
    X(PURGED, "a purge covered it while it was being fetched", false)                              \
    X(HAD_BETTER, "it was an error, and a fresh response was stored already", false)               \
    X(REDIRECT, "a redirect that led to it was private or expired, or it was not fresh", true)     \
    X(AMBIGUOUS, "a rule matches only one of the ways to read its path", true)                     \
    X(NOT_AT_OWNER, "its owner in the pool did not store it", true)

#define AS_VERDICT_ID(id, words, lasting) VERDICT_##id,
enum verdict { VERDICTS(AS_VERDICT_ID) VERDICT_COUNT };
