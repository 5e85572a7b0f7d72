#include "load/trace.h"

#include "cache/base/memory.h"
#include "cache/key/url.h"

#include <stdlib.h>

static void put_sendable(struct builder *out, struct text target) {
    const struct text scheme = TEXT(HTTP_SCHEME);
    if (text_equal_nocase(text_first(target, scheme.len), scheme))
        target = text_after(target, scheme.len);
    put(out, text_starts(target, TEXT("/")) ? TEXT("") : TEXT("/"));
    for (size_t i = 0; i < target.len; i++) {
        uint8_t byte = (uint8_t)target.data[i];
        if (byte <= ' ' || byte >= 0x7f || byte == '#')
            put_format(out, "%%%02X", byte);
        else
            put(out, (struct text){target.data + i, 1});
    }
}

bool trace_add(struct trace *trace, struct text target, uint64_t size) {
    char room[TARGET_MAX / 2];
    struct builder path = BUILDER_ON(room);
    put_sendable(&path, target);
    uint32_t known = trace->paths.count;
    uint32_t number = path.overflowed ? NOT_CATALOGUED : catalogue_add(&trace->paths, built(&path));
    if (number == NOT_CATALOGUED)
        return false;
    MAKE_ROOM(trace->sizes, trace->size_capacity, trace->paths.count);
    MAKE_ROOM(trace->requests, trace->request_capacity, trace->request_count + 1);
    if (number == known)
        trace->sizes[number] = size;
    trace->requests[trace->request_count++] = number;
    return true;
}

void trace_destroy(struct trace *trace) {
    catalogue_release(&trace->paths);
    free(trace->sizes);
    free(trace->requests);
}

bool trace_size_of(const struct trace *trace, struct text path, uint64_t *size) {
    uint32_t number = catalogue_find(&trace->paths, path);
    *size = number != NOT_CATALOGUED ? trace->sizes[number] : 0;
    return number != NOT_CATALOGUED;
}
