/* Setting, adding and removing fields. A site's edits are made first, and then its rule's. */
#pragma once

#include "cache/rules/fields.h"
#include "cache/rules/ruling.h"

struct edits {
    const struct field_edits *of_site, *of_rule; /* the latter is NULL if no rule applies */
};

/* Whether a message's own field of that name is left out. */
bool edits_drop(struct edits edits, struct text name);

void put_new_fields(struct builder *out, struct edits edits);

/* Copies a head in the form of stored_head.h. */
void put_edited_head(struct builder *out, struct text head, struct edits edits);

/* False for the fields that frame a message, or keep requests from going in circles. */
bool may_edit_field(struct text name);
