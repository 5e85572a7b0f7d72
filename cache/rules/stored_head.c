#include "cache/rules/stored_head.h"

#define VERSION "HTTP/1.1 "

void put_status_line(struct builder *out, uint16_t status, struct text reason) {
    put(out, TEXT(VERSION));
    put_number(out, status);
    put(out, TEXT(" "));
    put(out, reason);
    put(out, TEXT("\r\n"));
}

uint16_t stored_status(struct text head) {
    uint64_t status = 0;
    text_to_number(text_first(text_after(head, sizeof VERSION - 1), 3), &status);
    return (uint16_t)status;
}

static struct text lines_of(struct text head) {
    text_cut(&head, '\n');
    return head;
}

struct text stored_type(struct text head) {
    return field_named(lines_of(head), TEXT("Content-Type"));
}

void put_field_table(struct builder *out, struct text head) {
    for (struct text lines = lines_of(head); lines.len > 0;) {
        const char *end = memchr(lines.data, '\n', lines.len);
        const char *colon =
            end != NULL ? memchr(lines.data, ':', (size_t)(end - lines.data)) : NULL;
        if (colon == NULL || end - colon < 3 || colon[1] != ' ' || end[-1] != '\r') {
            out->overflowed = true;
            return;
        }
        struct field_lengths lengths = {(uint16_t)(colon - lines.data),
                                        (uint16_t)(end - colon - 3)};
        put(out, BYTES_OF(&lengths));
        lines = text_between(end + 1, text_end(lines));
    }
}

struct head_walk head_walk_start(struct text head, struct text table) {
    return (struct head_walk){lines_of(head), table};
}

bool head_walk_next(struct head_walk *walk, struct text *name, struct text *value) {
    struct field_lengths lengths;
    struct field field;
    if (take_bytes(&walk->table, &lengths, sizeof lengths)) {
        field.name = take_text(&walk->lines, lengths.name);
        take_text(&walk->lines, 2);
        field.value = take_text(&walk->lines, lengths.value);
        take_text(&walk->lines, 2);
    } else if (!field_next(&walk->lines, &field)) {
        return false;
    }
    *name = field.name;
    *value = field.value;
    return true;
}
