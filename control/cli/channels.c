/* channels. What is done by hand is a change of a key, and lasts as long as `set` does. */
#include "control/cli/handlers.h"
#include "control/config/values.h"

#define TROUBLE_SHOWN_FOR (60 * SECOND)

static json_t *group_json(const struct multicast_node *node, uint32_t group) {
    struct address address = group_address(&node->settings->multicast, group);
    return json_string(address_name(&address).string);
}

static json_t *pumped_json(const struct multicast_node *node,
                           const struct pumped_channel *channel) {
    return json_pack(
        "{so so sb sb so si sI sI}", "prefix", json_text(prefix_text(&channel->prefix)), "address",
        group_json(node, channel->group), "sealed", channel->sealing.is_on, "by_hand",
        prefixes_have(&node->settings->multicast.channels, &channel->prefix), "requests",
        json_ratio(popularity_of(&node->pump.popularity, prefix_text(&channel->prefix), node->now)),
        "listeners", channel->listeners, "pushes", (json_int_t)channel->pushes, "pushed_bytes",
        (json_int_t)channel->pushed_bytes);
}

static const char *why_so(const struct multicast_node *node, const struct heard_channel *channel) {
    static const char *const reasons[] = {"light", "heavy", "guest", "by hand"};
    if (!channel->is_allowed)
        return "not allowed";
    if (prefixes_have(&node->settings->multicast.detuned, &channel->prefix))
        return "by hand";
    if (channel->reason != NOT_TUNED && channel->is_sealed && !channel->has_key)
        return "no key";
    bool is_crowded_out =
        channel->session == NULL && channel->interest >= (double)node->settings->multicast.heavy;
    return is_crowded_out ? "no room" : reasons[channel->reason];
}

static json_t *heard_json(const struct multicast_node *node, const struct heard_channel *channel) {
    const struct remote_node *pump = remote_node_with_id(node, channel->pump);
    return json_pack(
        "{so ss so sb sb ss so sI sI sI}", "prefix", json_text(prefix_text(&channel->prefix)),
        "pump", pump != NULL ? pump->certificate.name : "", "address",
        group_json(node, channel->group), "sealed", channel->is_sealed, "tuned",
        channel->session != NULL, "why", why_so(node, channel), "requests",
        json_ratio(channel->interest), "received", (json_int_t)channel->received, "received_bytes",
        (json_int_t)channel->received_bytes, "used_bytes", (json_int_t)channel->used_bytes);
}

static json_t *channels_json(const struct multicast_node *node) {
    json_t *pumped = json_array(), *heard = json_array();
    for (size_t i = 0; i < node->pump.count; i++)
        json_array_append_new(pumped, pumped_json(node, &node->pump.channels[i]));
    for (size_t i = 0; i < node->filter.count; i++)
        json_array_append_new(heard, heard_json(node, &node->filter.channels[i]));
    bool has_trouble = node->trouble_at != 0 && node->now - node->trouble_at < TROUBLE_SHOWN_FOR;
    return json_pack("{sb sb sI sI so so so}", "pump", node->settings->multicast.pump != 0,
                     "filter", node->settings->multicast.filter != 0, "nodes",
                     (json_int_t)node->remote_count, "allowance",
                     (json_int_t)(node->transport != NULL ? node->allowance : 0), "trouble",
                     has_trouble ? json_text(text_of(node->trouble.message)) : json_null(),
                     "pumped", pumped, "heard", heard);
}

static bool place_in(struct url_prefixes *list, const struct url_prefix *prefix, bool wanted,
                     struct error *error) {
    uint32_t kept = 0;
    for (uint32_t i = 0; i < list->count; i++)
        if (!is_same_prefix(&list->each[i], prefix))
            list->each[kept++] = list->each[i];
    if (wanted && kept == TUNED_MAX)
        return fail(error, "%u prefixes are set by hand already", TUNED_MAX);
    if (wanted)
        list->each[kept++] = *prefix;
    list->count = kept;
    return true;
}

struct steering {
    bool is_pumps, creates, tunes, detunes;
    struct url_prefix prefix;
    char verb[8];
};

static bool edit_lists(const struct control *control, struct change *change,
                       struct settings_buffer *draft) {
    struct multicast_settings *multicast = &draft->settings.multicast;
    struct error *error = &change->error;
    struct steering how;
    (void)control;
    memcpy(&how, change->value.data, sizeof how);
    snprintf(change->log_message, sizeof change->log_message, "channels %s %.*s", how.verb,
             TEXT_ARGS(prefix_text(&how.prefix)));
    return how.is_pumps ? place_in(&multicast->channels, &how.prefix, how.creates, error)
                        : place_in(&multicast->tuned, &how.prefix, how.tunes, error) &&
                              place_in(&multicast->detuned, &how.prefix, how.detunes, error);
}

static json_t *steer(struct control *control, struct text verb, struct text given,
                     struct error *error) {
    const struct multicast_settings *multicast = &control->settings.multicast;
    struct steering how = {.creates = text_equal(verb, TEXT("create")),
                           .tunes = text_equal(verb, TEXT("tune")),
                           .detunes = text_equal(verb, TEXT("detune"))};
    how.is_pumps = how.creates || text_equal(verb, TEXT("retire"));
    snprintf(how.verb, sizeof how.verb, "%.*s", TEXT_ARGS(verb));
    if (!(how.is_pumps ? multicast->pump : multicast->filter)) {
        fail(error, "this node is no %s",
             how.is_pumps ? "pump; see multicast.pump" : "filter; see multicast.filter");
        return NULL;
    }
    if (!value_parse(key_named(config_keys, "multicast.tuned"), given, &how.prefix, error))
        return NULL;
    bool is_announced = false;
    for (size_t i = 0; i < control->multicast.filter.count; i++)
        is_announced |= lies_under(&control->multicast.filter.channels[i].prefix, &how.prefix);
    json_t *result = json_pack("{so so}", "action", json_text(verb), "prefix",
                               json_text(prefix_text(&how.prefix)));
    if (!how.is_pumps)
        json_object_set_new(result, "announced", json_boolean(is_announced));
    return reply_after_change(
        change_submit(control, edit_lists, TEXT("multicast.tuned"), BYTES_OF(&how), error), result);
}

static enum reply_state await_move(struct control *control, struct deferral *deferral,
                                   json_t *result, struct error *error) {
    const struct move *move = &control->multicast.mobility.move;
    (void)deferral;
    if (move->state == MOVE_ASKING)
        return REPLY_PENDING;
    for (size_t i = 0; i < move->count; i++)
        json_array_append_new(json_object_get(result, "moved"),
                              json_text(prefix_text(&move->prefixes[i].prefix)));
    fail(error, "that node did not answer, so the interests are still ours");
    return move->state == MOVE_DONE ? REPLY_DONE : REPLY_FAILED;
}

static json_t *move(struct control *control, struct text network, struct text node,
                    struct error *error) {
    struct prefix clients;
    if (!control->settings.multicast.filter || control->multicast.transport == NULL)
        fail(error, "this node is no filter; see multicast.filter");
    else if (!prefix_parse(network, &clients) || node.len == 0)
        fail(error, "channels move takes a NETWORK such as 192.0.2.0/24, and a NODE");
    else if (mobility_move(&control->multicast, &clients, node, error)) {
        defer_reply((struct deferral){.poll = await_move});
        return json_pack("{so so}", "to", json_text(node), "moved", json_array());
    }
    return NULL;
}

json_t *handle_channels(struct control *control, const struct text arguments[],
                        struct error *error) {
    static const char *const verbs[] = {"create", "retire", "tune", "detune", "auto"};
    if (arguments[0].len == 0)
        return channels_json(&control->multicast);
    if (text_equal(arguments[0], TEXT("move")))
        return move(control, arguments[1], arguments[2], error);
    for (size_t i = 0; i < COUNT_OF(verbs); i++)
        if (text_equal(arguments[0], text_of(verbs[i])) && arguments[1].len > 0 &&
            arguments[2].len == 0)
            return steer(control, arguments[0], arguments[1], error);
    fail(error, "expected channels alone; create, retire, tune, detune or auto with a PREFIX; or "
                "move NETWORK NODE");
    return NULL;
}
