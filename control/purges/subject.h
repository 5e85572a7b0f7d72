/* The URL that a command is about. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/log.h"
#include "cache/key/key.h"

/* A URL as workers would look it up. It borrows from the given text, the settings and itself. */
struct subject {
    struct url url;
    const struct site *site; /* that has its host, or NULL */
    const struct ruling *ruling;
    const struct rule *rule; /* NULL if none matches */
    struct text stored;
    struct key key;
    char room[URL_MAX];
};

bool read_subject(struct subject *subject, const struct settings *settings, struct text given,
                  struct error *error);

/* Takes it as a URL of that site instead, or of none. */
void subject_move(struct subject *subject, const struct settings *settings,
                  const struct site *site);
