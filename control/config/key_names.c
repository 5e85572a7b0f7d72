/* Finding a key by its name, or the nearest to a name that is wrong. */
#include "control/config/keys.h"
#include "control/config/spelling.h"

const struct config_key *key_named(const struct config_key *table, const char *name) {
    for (const struct config_key *key = table; key->name != NULL; key++)
        if (strcmp(key->name, name) == 0)
            return key;
    return NULL;
}

static struct text last_part(struct text name) {
    const char *dot = memrchr(name.data, '.', name.len);
    return dot != NULL ? text_between(dot + 1, text_end(name)) : name;
}

bool fail_unknown_key(struct error *error, const struct config_key *table, const char *name) {
    struct text given = text_of(name);
    struct nearest nearest = {0};
    if (text_starts(given, TEXT("sites.")))
        return fail(error, "a site's keys are set in its entry in the file, and then by a reload");
    for (const struct config_key *key = table; key->name != NULL; key++) {
        struct text known = text_of(key->name), rest = known, group = text_cut(&rest, '.');
        bool same_group =
            text_equal(text_first(given, group.len + 1), text_first(known, group.len + 1));
        if (same_group && given.len > group.len)
            nearest_consider(&nearest, last_part(given), last_part(known), known);
        else
            nearest_consider(&nearest, given, known, known);
        nearest_consider(&nearest, given, group, group);
    }
    /* Perhaps it is spelt right, and only in the wrong group. */
    for (const struct config_key *key = table; key->name != NULL && nearest.word.len == 0; key++)
        if (text_equal(last_part(given), last_part(text_of(key->name))))
            nearest.word = text_of(key->name);
    if (nearest.word.len == 0)
        return fail(error, "unknown key; umbelctl keys lists those that this release has");
    return fail(error, "unknown key; did you mean \"%.*s\"?", TEXT_ARGS(nearest.word));
}
