#include "cache/key/key.h"

#include "cache/key/md5.h"
#include "cache/key/url.h"

struct key key_of_url(struct text url) {
    char room[1 + URL_MAX];
    struct builder input = BUILDER_ON(room);
    put(&input, TEXT(KEY_METHOD_GET));
    put(&input, url);
    ASSERT(!input.overflowed);
    struct key key;
    md5_scalar((struct text[]){built(&input)}, &key, 1);
    return key;
}
