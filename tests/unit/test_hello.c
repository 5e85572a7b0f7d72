/* The name in a ClientHello, against hellos that OpenSSL makes. */
#include "dataplane/tls/hello.h"
#include "tests/support/check.h"
#include "tests/support/random.h"

#include <openssl/ssl.h>
#include <stdlib.h>

#define RECORD_HEAD 5

static struct text make_hello(const char *name) {
    static char room[4096];
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL *ssl = SSL_new(context);
    SSL_set_bio(ssl, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
    if (name != NULL)
        SSL_set_tlsext_host_name(ssl, name);
    SSL_connect(ssl);
    int len = BIO_read(SSL_get_wbio(ssl), room, sizeof room);
    SSL_free(ssl);
    SSL_CTX_free(context);
    EXPECT(len > RECORD_HEAD);
    return (struct text){room, (size_t)len};
}

/* From a copy of just that size, so that a read past it is seen. */
static enum hello read_name(struct text bytes, const char *expected) {
    char room[255], *copy = memcpy(malloc(max_of(bytes.len, 1)), bytes.data, bytes.len);
    struct builder name = BUILDER_ON(room);
    enum hello hello = hello_server_name((struct text){copy, bytes.len}, &name);
    free(copy);
    if (hello == HELLO_NAMED && expected != NULL)
        EXPECT_TEXT(built(&name), expected);
    return hello;
}

TEST(the_name_is_found_however_the_hello_is_cut_into_records) {
    struct text whole = make_hello("cdn.example");
    for (size_t size = 16; size < whole.len + 37; size += 37) {
        char room[8192];
        struct builder out = BUILDER_ON(room);
        for (struct text rest = text_after(whole, RECORD_HEAD); rest.len > 0;) {
            struct text piece = text_first(rest, size);
            const char head[RECORD_HEAD] = {22, 3, 1, (char)(piece.len >> 8), (char)piece.len};
            put(&out, (struct text){head, sizeof head});
            put(&out, piece);
            rest = text_after(rest, piece.len);
        }
        for (size_t len = 0; len < out.len; len++)
            EXPECT(read_name(text_first(built(&out), len), "cdn.example") != HELLO_REFUSED);
        EXPECT_EQ(read_name(built(&out), "cdn.example"), HELLO_NAMED);
    }
}

TEST(what_has_no_name_or_is_not_tls_is_refused) {
    EXPECT_EQ(read_name(make_hello(NULL), NULL), HELLO_UNNAMED);
    EXPECT_EQ(read_name(TEXT("GET / HTTP/1.1\r\n"), NULL), HELLO_REFUSED);
}

TEST(damaged_hellos_are_read_within_bounds) {
    struct random random = {1};
    struct text whole = make_hello("cdn.example");
    unsigned outcomes[HELLO_REFUSED + 1] = {0};
    for (unsigned round = 0; round < 50000; round++) {
        char room[4096];
        memcpy(room, whole.data, whole.len);
        for (unsigned i = 0; i < 3; i++)
            room[random_below(&random, whole.len)] = (char)random_below(&random, 256);
        outcomes[read_name((struct text){room, whole.len}, NULL)]++;
    }
    EXPECT(outcomes[HELLO_MORE] > 0 && outcomes[HELLO_NAMED] > 0 && outcomes[HELLO_REFUSED] > 0);
}
