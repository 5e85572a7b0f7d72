/* One file in libconfig's syntax, and messages that name a place in it. */
#pragma once

#include "cache/base/log.h"

#include <libconfig.h>

struct document {
    const char *path; /* borrowed */
    config_t tree;
    struct error *error;
};

/* Call document_close() even if it fails. */
bool document_open(struct document *document, const char *path, struct error *error);
void document_close(struct document *document);

static inline config_setting_t *document_root(const struct document *document) {
    return config_root_setting(&document->tree);
}

/* Puts the place in front of the error's message, and returns false. `absent` is a key that
 * `setting` should hold, or NULL. */
bool blame(struct document *document, const config_setting_t *setting, const char *absent);

/* Blames the deepest part of `path` that the file has. */
bool blame_path(struct document *document, config_setting_t *from, const char *path);
