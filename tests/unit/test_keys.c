/* MD5, URLs and addresses. */
#include "cache/base/address.h"
#include "cache/key/md5.h"
#include "cache/key/url.h"
#include "tests/support/check.h"
#include "tests/support/random.h"

#include <openssl/evp.h>
#include <sodium.h>
#include <stdlib.h>

static void expect_digest(const struct key *key, const char *expected) {
    char hex[33];
    assert_string_equal(sodium_bin2hex(hex, sizeof hex, key->bytes, sizeof *key), expected);
}

static void check_rfc_1321(md5_fn *md5) {
    static const char *const suite[][2] = {
        {"", "d41d8cd98f00b204e9800998ecf8427e"},
        {"a", "0cc175b9c0f1b6a831c399e269772661"},
        {"abc", "900150983cd24fb0d6963f7d28e17f72"},
        {"message digest", "f96b697d7cb7938d525a2f31aaf161d0"},
        {"abcdefghijklmnopqrstuvwxyz", "c3fcd3d76192e4007dfb496cca67e13b"},
        {"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789",
         "d174ab98d277d9f5a5611c2c9f419d9f"},
        {"12345678901234567890123456789012345678901234567890123456789012345678901234567890",
         "57edf4a22be3c955ac49da2e2107b67a"},
    };
    struct text messages[COUNT_OF(suite)];
    struct key digests[COUNT_OF(suite)];
    for (size_t i = 0; i < COUNT_OF(suite); i++)
        messages[i] = text_of(suite[i][0]);
    md5(messages, digests, COUNT_OF(suite));
    for (size_t i = 0; i < COUNT_OF(suite); i++)
        expect_digest(&digests[i], suite[i][1]);
}

/* Each message has an allocation of its own size, so that the sanitizer sees a read past one. */
static void check_random_batches(md5_fn *md5) {
    struct random random = {1};
    for (unsigned round = 0; round < 400; round++) {
        struct text messages[70];
        struct key digests[70], expected;
        size_t count = random_below(&random, COUNT_OF(messages));
        for (size_t i = 0; i < count; i++) {
            size_t len = random_below(&random, random_chance(&random, 20) ? 20000 : 200);
            char *bytes = malloc(max_of(len, 1));
            pattern_write(bytes, round, i, len);
            messages[i] = (struct text){bytes, len};
        }
        md5(messages, digests, count);
        for (size_t i = 0; i < count; i++) {
            EVP_Digest(messages[i].data, messages[i].len, expected.bytes, NULL, EVP_md5(), NULL);
            EXPECT(key_equal(&digests[i], &expected));
            free((char *)messages[i].data);
        }
    }
}

static void check_engine(enum md5_engine engine) {
    if (!md5_supported(engine))
        skip();
    check_rfc_1321(md5_function(engine));
    check_random_batches(md5_function(engine));
}

TEST(md5_scalar_agrees_with_the_rfc_and_openssl) {
    check_engine(MD5_SCALAR);
}

TEST(md5_avx2_agrees_with_the_rfc_and_openssl) {
    check_engine(MD5_AVX2);
}

TEST(md5_isal_agrees_with_the_rfc_and_openssl) {
    check_engine(MD5_ISAL);
}

TEST(md5_avx512_agrees_with_the_rfc_and_openssl) {
    check_engine(MD5_AVX512);
}

TEST(the_key_is_squids) {
    struct key key = key_of_url(TEXT("http://origin.test/obj/0"));
    expect_digest(&key, "8e91c073beb817256e0a85d29cb50bf6");
}

TEST(urls_are_made_canonical_as_squid_does) {
    static const char *const cases[][2] = {
        {"HTTP://Example.COM.:80", "http://example.com/"},
        {"http://h?z", "http://h/?z"},
        {"http://h:/", "http://h/"},
        {"http://h:0081/A/../%7e//b?Q", "http://h:81/A/../%7e//b?Q"},
        {"http://[2001:DB8::1]:8080/", "http://[2001:db8::1]:8080/"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char room[URL_MAX];
        struct builder out = BUILDER_ON(room);
        struct url url;
        EXPECT_EQ(url_parse(text_of(cases[i][0]), &url), URL_OK);
        put_url(&out, &url);
        EXPECT_TEXT(built(&out), cases[i][1]);
    }
}

TEST(malformed_urls_are_refused) {
    static const char *const urls[] = {"",
                                       "/",
                                       "http:///",
                                       "http://u@h/",
                                       "http://h:0/",
                                       "http://h:65536/",
                                       "http://h:8x/",
                                       "http://./",
                                       "http://h../",
                                       "http://[::1/",
                                       "http://[1.2.3.4]/",
                                       "http://h\\x/"};
    struct url url;
    for (size_t i = 0; i < COUNT_OF(urls); i++)
        EXPECT_EQ(url_parse(text_of(urls[i]), &url), URL_MALFORMED);
    EXPECT_EQ(url_parse(TEXT("https://h/"), &url), URL_OTHER_SCHEME);
}

static struct address address_of(const char *text) {
    struct address address;
    EXPECT(address_parse(text_of(text), &address));
    return address;
}

TEST(no_short_path_passes_for_simplest_unless_it_is) {
    static const char letters[] = "/.%2eFa\\";
    unsigned passed = 0;
    for (uint32_t digits = 1; digits < 2 << 3 * 6; digits++) {
        char path[8], room[8];
        size_t len = 0;
        for (uint32_t rest = digits; rest >= 8; rest /= 8)
            path[len++] = letters[rest % 8];
        struct builder simplest = BUILDER_ON(room);
        put_simplest_path(&simplest, (struct text){path, len});
        if (!is_surely_simplest((struct text){path, len}))
            continue;
        passed++;
        EXPECT(text_equal(built(&simplest), (struct text){path, len}));
    }
    EXPECT(passed > 100000);
}

static bool contains(const char *network, const char *host) {
    struct prefix prefix;
    struct address address = address_of(host);
    EXPECT(prefix_parse(text_of(network), &prefix));
    return prefix_contains(&prefix, &address);
}

TEST(prefixes_end_where_they_say_and_keep_to_their_family) {
    EXPECT(contains("192.0.2.0/25", "192.0.2.127") && !contains("192.0.2.0/25", "192.0.2.128"));
    EXPECT(contains("192.0.2.1", "192.0.2.1") && !contains("192.0.2.1", "192.0.2.0"));
    EXPECT(contains("0.0.0.0/0", "203.0.113.1") && !contains("0.0.0.0/0", "2001:db8::1"));
    EXPECT(contains("::/0", "2001:db8::1") && !contains("::/0", "203.0.113.1"));
    EXPECT(contains("2001:db8::/65", "2001:db8::7fff:0:0:0") &&
           !contains("2001:db8::/65", "2001:db8::8000:0:0:0"));
}

TEST(only_global_unicast_is_public) {
    static const char *const others[] = {
        "0.0.0.0",      "10.255.255.255",  "100.64.0.1", "127.0.0.2",       "169.254.0.1",
        "172.31.0.1",   "192.168.0.1",     "224.0.0.1",  "255.255.255.255", "::",
        "::1",          "fe80::1",         "fd00::1",    "ff02::1",         "64:ff9b::a00:1",
        "2002:a00:1::", "::ffff:127.0.0.1"};
    static const char *const public[] = {"11.0.0.0", "172.32.0.0", "100.128.0.0", "2a00::1"};
    for (size_t i = 0; i < COUNT_OF(others); i++)
        EXPECT(!address_is_public((struct address[]){address_of(others[i])}));
    for (size_t i = 0; i < COUNT_OF(public); i++)
        EXPECT(address_is_public((struct address[]){address_of(public[i])}));
}
