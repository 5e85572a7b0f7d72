/* The form in which a response's head is stored, and passed between the proxy's layers: a status
 * line and field lines as HTTP/1.1 writes them, with no blank line and no hop-by-hop field.
 *
 * HTTP/1 sends it as it is. For other versions a stored object also has a table of the lengths of
 * its fields, so they can take the fields one by one without parsing. It costs about 40 bytes, and
 * is made only once a session has wanted it. */
#pragma once

#include "cache/rules/fields.h"

void put_status_line(struct builder *out, uint16_t status, struct text reason);

static inline void put_number_field(struct builder *out, struct text start, uint64_t number) {
    put(out, start);
    put_number(out, number);
    put(out, TEXT("\r\n"));
}

static inline void put_length(struct builder *out, uint64_t length) {
    put_number_field(out, TEXT("Content-Length: "), length);
}

static inline void put_age(struct builder *out, uint32_t seconds) {
    put_number_field(out, TEXT("Age: "), seconds);
}

uint16_t stored_status(struct text head);

/* Its Content-Type, which may be empty. */
struct text stored_type(struct text head);

/* One entry of the table. The line is the name, ": ", the value and CRLF. */
struct PACKED field_lengths {
    uint16_t name, value;
};

/* Sets `out->overflowed` also if some line is not as put_field() writes it. */
void put_field_table(struct builder *out, struct text head);

struct head_walk {
    struct text lines, table;
};

/* `table` may be empty, and then the lines are parsed. */
struct head_walk head_walk_start(struct text head, struct text table);
bool head_walk_next(struct head_walk *walk, struct text *name, struct text *value);
