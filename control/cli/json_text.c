#include "control/cli/json_text.h"

#include <stdlib.h>

json_t *json_text(struct text text) {
    size_t most = 3 * text.len + 1;
    struct builder out = {.data = malloc(most), .capacity = most};
    ASSERT(out.data != NULL);
    for (size_t i = 0; i < text.len; i++) {
        uint8_t c = (uint8_t)text.data[i];
        put_format(&out, c >= ' ' && c < 0x7f ? "%c" : "%%%02X", c);
    }
    json_t *string = json_stringn(out.data, out.len);
    free(out.data);
    return string;
}

json_t *json_trouble(const struct error *trouble) {
    return trouble->message[0] != '\0' ? json_text(text_of(trouble->message)) : json_null();
}
