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

static struct text take_word(struct text *rest) {
    size_t len = 0;
    *rest = text_trim(*rest);
    while (len < rest->len && !is_blank(rest->data[len]))
        len++;
    return take_text(rest, len);
}

static bool parse_range(struct text given, uint64_t size, struct range *range) {
    return text_to_number(text_cut(&given, '-'), &range->start) &&
           text_to_number(given, &range->end) && range->start <= range->end && range->end++ < size;
}

const char *trace_add_listed(struct trace *trace, struct text line) {
    const struct text range_key = TEXT("range=");
    struct request_options options = {0};
    struct text path = take_word(&line);
    uint64_t size;
    if (!text_starts(path, TEXT("/")) || !text_to_number(take_word(&line), &size) ||
        size > INT64_MAX)
        return "expected a path and its size, as in \"/a.mp4 1000\"";
    for (struct text word; (word = take_word(&line)).len > 0;) {
        if (text_equal(word, TEXT("h2")))
            options.by_h2 = true;
        else if (text_equal(word, TEXT("close")))
            options.is_last = true;
        else if (!text_starts(word, range_key))
            return "expected range=FIRST-LAST, h2 or close after the size";
        else if (!parse_range(text_after(word, range_key.len), size, &options.range))
            return "expected a range within the size, as in range=0-99";
    }
    if (!trace_add(trace, path, size))
        return "its path is too long to send";
    MAKE_ROOM(trace->options, trace->option_capacity, trace->request_count);
    trace->options[trace->request_count - 1] = options;
    trace->has_h2 |= options.by_h2;
    bool is_consistent = trace->sizes[trace->requests[trace->request_count - 1]] == size;
    return is_consistent ? NULL : "an earlier line gives that path another size";
}

void trace_destroy(struct trace *trace) {
    catalogue_release(&trace->paths);
    free(trace->sizes);
    free(trace->requests);
    free(trace->options);
}

bool trace_size_of(const struct trace *trace, struct text path, uint64_t *size) {
    uint32_t number = catalogue_find(&trace->paths, path);
    *size = number != NOT_CATALOGUED ? trace->sizes[number] : 0;
    return number != NOT_CATALOGUED;
}
