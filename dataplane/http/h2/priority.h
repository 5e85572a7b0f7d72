/* RFC 9218's priorities. */
#pragma once

#include "cache/base/text.h"

struct priority {
    uint8_t urgency; /* 0 is the most urgent */
    bool is_incremental;
};

/* Streams that say nothing share the line, or a manifest would wait for the whole of a film. */
#define NO_PRIORITY_GIVEN ((struct priority){3, true})
#define PRIORITY_DEFAULTS ((struct priority){3, false})

/* Changes what the field's value sets, and passes over all else. */
static inline void priority_read(struct priority *priority, struct text dictionary) {
    while (dictionary.len > 0) {
        struct text parameters = text_trim(text_cut(&dictionary, ','));
        struct text member = text_cut(&parameters, ';');
        if (member.len == 3 && text_starts(member, TEXT("u=")) && member.data[2] >= '0' &&
            member.data[2] <= '7')
            priority->urgency = (uint8_t)(member.data[2] - '0');
        else if (text_equal(member, TEXT("i")) || text_equal(member, TEXT("i=?1")))
            priority->is_incremental = true;
        else if (text_equal(member, TEXT("i=?0")))
            priority->is_incremental = false;
    }
}
