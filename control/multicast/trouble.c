#include "control/multicast/trouble.h"

#include "control/multicast/node_state.h"

#include <stdarg.h>
#include <stdio.h>

void multicast_note_trouble(struct multicast_node *node, const char *format, ...) {
    struct error trouble;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(trouble.message, sizeof trouble.message, format, arguments);
    va_end(arguments);
    bool is_news = strcmp(trouble.message, node->trouble.message) != 0;
    if (is_news && node->now - node->trouble_at < SECOND)
        return; /* two alternating messages would flood the log */
    if (is_news)
        log_line("multicast: %s", trouble.message);
    node->trouble = trouble;
    node->trouble_at = node->now;
}
