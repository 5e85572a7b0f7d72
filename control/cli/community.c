/* community. */
#include "control/cli/handlers.h"
#include "control/community/membership.h"
#include "control/config/values.h"

#include <inttypes.h>

static json_t *table_json(const struct parent *parent, uint16_t slot) {
    const struct table *table = &parent->tables.each[slot];
    if (table->shape.bits == 0)
        return json_null();
    return json_pack(
        "{ss sI sI so sI sI}", "state",
        table_is_whole(table)     ? "whole"
        : table_lacks_room(table) ? "no room"
                                  : "arriving",
        "bits", (json_int_t)table->shape.bits, "hashes", (json_int_t)table->shape.hashes,
        "age_seconds",
        json_ratio((double)(parent->post->now - parent->slots[slot].patched_at) / SECOND),
        "patches", (json_int_t)parent->slots[slot].news.next_patch, "pulls",
        (json_int_t)parent->slots[slot].news.pulls);
}

static json_t *member_json(const struct node *node, const struct member_list_entry *entry) {
    struct endpoint http = from_wire(entry->http);
    json_t *member =
        json_pack("{so ss ss si}", "id", json_sprintf("%016" PRIx64, entry->candidacy.id),
                  "address", endpoint_name(&http).string, "role",
                  entry->slot == node->child.welcome.parents_slot ? "parent" : "child", "rank",
                  entry->candidacy.rank);
    if (node->parent == NULL)
        return member;
    const struct member_slot *slot = &node->parent->slots[entry->slot];
    json_object_update_new(
        member, json_pack("{ss sI sI sI so}", "name", slot->certificate.name, "local_hits",
                          (json_int_t)(slot->beat.local_hits & INT64_MAX), "quasi_hits",
                          (json_int_t)(slot->beat.quasi_hits & INT64_MAX), "false_hits",
                          (json_int_t)parent_false_hits(node->parent, entry->slot), "table",
                          table_json(node->parent, entry->slot)));
    return member;
}

static json_t *members_json(const struct node *node) {
    json_t *members = json_array();
    for (size_t slot = 0; slot < MEMBER_SLOTS; slot++) {
        const struct member_list_entry *entry = node->parent != NULL
                                                    ? &node->parent->lines[slot].entry
                                                    : &node->child.member_list[slot];
        if (entry->presence == PRESENCE_JOINED)
            json_array_append_new(members, member_json(node, entry));
    }
    return members;
}

static const char *state_of(const struct node *node) {
    if (!node->running)
        return "off";
    if (node->parent != NULL)
        return "parent";
    if (node->member_table.joined)
        return "joined";
    return is_ourselves(&node->setup.first_parent) && node->contacts.count == 0 ? "waiting"
                                                                                : "seeking";
}

static json_t *filter_json(const struct own_filter *own) {
    const struct summary *summary = &own->summary;
    if (!own->running)
        return json_null();
    return json_pack("{sI sI sI}", "entries", (json_int_t)summary->entries, "bits",
                     (json_int_t)summary->shape.bits, "hashes", (json_int_t)summary->shape.hashes);
}

static json_t *tables_json(const struct node *node) {
    if (node->parent == NULL)
        return json_null();
    return json_pack("{sI sI}", "used_bytes", (json_int_t)tables_bytes_used(&node->parent->tables),
                     "capacity_bytes", (json_int_t)node->arena.mirror_bytes);
}

static json_t *show(const struct membership *membership) {
    const struct node *node = &membership->node;
    return json_pack(
        "{ss ss ss? so sI sI sI so so so}", "role", role_names[membership->settings.role], "state",
        state_of(node), "parent", node->child.joined ? node->child.parent.name : NULL, "trouble",
        json_trouble(&node->post.trouble), "local_hits", JSON_STAT(&node->arena, cache_hit),
        "quasi_hits", JSON_STAT(&node->arena, community_quasi_hits), "false_hits",
        JSON_STAT(&node->arena, community_false_hits), "filter", filter_json(&membership->filter),
        "tables", tables_json(node), "members", members_json(node));
}

static json_t *invite(struct node *node, struct text given, struct error *error) {
    const struct config_key key = {
        .type = VALUE_SERVER, .size = sizeof(struct endpoint), .usual_port = COMMUNITY_USUAL_PORT};
    struct endpoint address;
    if (!value_parse(&key, given, &address, error))
        return NULL;
    node_invite(node, &address);
    return json_pack("{ss}", "invited", endpoint_name(&address).string);
}

static json_t *admit_tester(struct node *node) {
    char hex[2 * sizeof(struct seal_key) + 1];
    parent_admit_tester(node->parent);
    node_tick(node);
    return json_pack(
        "{ss si}", "key",
        sodium_bin2hex(hex, sizeof hex, node->parent->tester_key.bytes, sizeof(struct seal_key)),
        "seconds", (int)(TESTER_LASTS / SECOND));
}

json_t *handle_community(struct control *control, const struct text arguments[],
                         struct error *error) {
    struct node *node = &control->membership->node;
    bool invites = text_equal(arguments[0], TEXT("invite")) && arguments[1].len > 0;
    bool tests = text_equal(arguments[0], TEXT("tester")) && arguments[1].len == 0;
    if (arguments[0].len == 0)
        return show(control->membership);
    if (!invites && !tests)
        fail(error, "expected community, community invite ADDRESS[:PORT] or community tester");
    else if (node->parent == NULL)
        fail(error, "only the community's parent can do that");
    else
        return invites ? invite(node, arguments[1], error) : admit_tester(node);
    return NULL;
}
