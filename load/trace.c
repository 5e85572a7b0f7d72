#include "load/trace.h"

#include "cache/base/pool.h"
#include "cache/key/url.h"
#include "load/content.h"

struct logged {
    struct text method, target;
    uint64_t status, size;
};

static struct text next_word(struct text *rest) {
    *rest = text_trim(*rest);
    size_t len = 0;
    while (len < rest->len && !is_blank(rest->data[len]))
        len++;
    struct text word = text_first(*rest, len);
    *rest = text_after(*rest, len);
    return word;
}

static bool read_outcome(struct text status, struct text size, struct logged *logged) {
    logged->size = 0;
    return status.len == 3 && text_to_number(status, &logged->status) &&
           (text_equal(size, TEXT("-")) || text_to_number(size, &logged->size));
}

/* HOST IDENT USER [TIME] "METHOD TARGET VERSION" STATUS SIZE ... */
static bool read_common(struct text line, struct logged *logged) {
    text_cut(&line, ']');
    line = text_trim(line);
    if (line.len == 0 || line.data[0] != '"')
        return false;
    for (size_t end = 1; end < line.len; end += line.data[end] == '\\' ? 2 : 1) {
        if (line.data[end] != '"')
            continue;
        struct text request = text_after(text_first(line, end), 1),
                    rest = text_after(line, end + 1);
        struct text status = next_word(&rest);
        logged->method = next_word(&request);
        logged->target = next_word(&request);
        if (read_outcome(status, next_word(&rest), logged))
            return true;
    }
    return false;
}

/* TIME ELAPSED CLIENT RESULT/STATUS SIZE METHOD URL ... */
static bool read_squid(struct text line, struct logged *logged) {
    struct text words[7];
    for (size_t i = 0; i < COUNT_OF(words); i++)
        words[i] = next_word(&line);
    text_cut(&words[3], '/');
    logged->method = words[5];
    logged->target = words[6];
    return text_to_number(words[1], &(uint64_t){0}) && read_outcome(words[3], words[4], logged);
}

static void put_sendable(struct builder *out, struct text target) {
    if (text_equal_nocase(text_first(target, 7), TEXT("http://")))
        target = text_after(target, 7);
    put(out, text_equal(text_first(target, 1), TEXT("/")) ? TEXT("") : TEXT("/"));
    for (size_t i = 0; i < target.len; i++) {
        uint8_t byte = (uint8_t)target.data[i];
        if (byte <= ' ' || byte >= 0x7f || byte == '#')
            put_format(out, "%%%02X", byte);
        else
            put(out, (struct text){target.data + i, 1});
    }
}

static uint32_t *slot_for(const struct trace *trace, struct text path) {
    for (uint64_t at = path_hash(path);; at++) {
        uint32_t *slot = &trace->slots[at & (trace->slot_count - 1)];
        if (*slot == 0 || text_equal(trace->objects[*slot - 1].path, path))
            return slot;
    }
}

/* False if the target is too long to send. */
static bool add_request(struct trace *trace, const struct logged *logged) {
    char room[TARGET_MAX / 2];
    struct builder path = BUILDER_ON(room);
    put_sendable(&path, logged->target);
    if (path.overflowed)
        return false;
    uint32_t *slot = slot_for(trace, built(&path));
    if (*slot == 0) {
        trace->objects[trace->object_count] =
            (struct traced_object){{text_end(built(&trace->paths)), path.len}, logged->size};
        put(&trace->paths, built(&path));
        *slot = ++trace->object_count;
    }
    trace->requests[trace->request_count++] = *slot - 1;
    return true;
}

static bool read_line(struct trace *trace, struct text line) {
    struct logged logged;
    if (!read_common(line, &logged) && !read_squid(line, &logged))
        return line.len == 0;
    bool counts = text_equal(logged.method, TEXT("GET")) && logged.status == 200 &&
                  logged.size > 0 && logged.target.len > 0;
    return !counts || (logged.size <= INT64_MAX && add_request(trace, &logged));
}

void trace_parse(struct trace *trace, struct text log) {
    *trace = (struct trace){.line_count = 1, .paths.capacity = 3 * log.len + 1};
    for (size_t i = 0; i < log.len; i++)
        trace->line_count += log.data[i] == '\n';
    trace->slot_count = power_of_two_above(2 * trace->line_count);
    trace->objects = memory_reserve(trace->line_count * sizeof *trace->objects);
    trace->requests = memory_reserve(trace->line_count * sizeof *trace->requests);
    trace->slots = memory_reserve(trace->slot_count * sizeof *trace->slots);
    trace->paths.data = memory_reserve(trace->paths.capacity);
    for (uint32_t number = 1; log.len > 0; number++)
        if (!read_line(trace, text_trim(text_cut(&log, '\n'))) && trace->bad_lines++ == 0)
            trace->first_bad = number;
}

void trace_destroy(struct trace *trace) {
    memory_release(trace->objects, trace->line_count * sizeof *trace->objects);
    memory_release(trace->requests, trace->line_count * sizeof *trace->requests);
    memory_release(trace->slots, trace->slot_count * sizeof *trace->slots);
    memory_release(trace->paths.data, trace->paths.capacity);
}

const struct traced_object *trace_find(const struct trace *trace, struct text path) {
    uint32_t slot = *slot_for(trace, path);
    return slot != 0 ? &trace->objects[slot - 1] : NULL;
}
