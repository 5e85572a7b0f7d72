#include "control/multicast/channel_keys.h"

#include "control/multicast/announce.h"
#include "control/multicast/trouble.h"

uint64_t namespace_of_prefix(const struct settings *settings, const struct url_prefix *prefix) {
    return namespace_of(site_for_host(&settings->sites, stored_host(prefix_text(prefix))));
}

void ask_for_key(struct multicast_node *node, const struct heard_channel *channel) {
    struct key_request request = {channel->pump, channel->id,
                                  namespace_of_prefix(node->settings, &channel->prefix)};
    multicast_announce(node, SAYS_WANTS_KEY, BYTES_OF(&request));
}

static void grant(struct multicast_node *node, const struct pumped_channel *channel,
                  const struct public_key *filter) {
    struct key_grant grant = {.to = key_id(filter), .channel = channel->id};
    uint8_t public[crypto_box_PUBLICKEYBYTES];
    if (crypto_sign_ed25519_pk_to_curve25519(public, filter->bytes) == 0 &&
        crypto_box_seal(grant.box, channel->key.bytes, sizeof channel->key, public) == 0)
        multicast_announce(node, SAYS_KEY, BYTES_OF(&grant));
}

bool hear_key_request(struct multicast_node *node, const struct certificate *sender,
                      struct text body) {
    struct key_request request;
    if (!take_bytes(&body, &request, sizeof request))
        return false;
    PUMPED_EACH(channel, &node->pump) {
        if (channel->id != request.channel || !channel->sealing.is_on)
            continue;
        if (channel->sealing.namespace_id == 0 ||
            channel->sealing.namespace_id == request.namespace_id)
            grant(node, channel, &sender->key);
        else
            multicast_note_trouble(node, "%s wants the channel of a site that it does not have",
                                   sender->name);
    }
    return true;
}

static bool open_box(const struct key_pair *own, const struct key_grant *grant,
                     struct channel_key *key) {
    uint8_t public[crypto_box_PUBLICKEYBYTES], secret[crypto_box_SECRETKEYBYTES];
    bool is_open =
        crypto_sign_ed25519_pk_to_curve25519(public, own->public.bytes) == 0 &&
        crypto_sign_ed25519_sk_to_curve25519(secret, own->secret) == 0 &&
        crypto_box_seal_open(key->bytes, grant->box, sizeof grant->box, public, secret) == 0;
    sodium_memzero(secret, sizeof secret);
    return is_open;
}

bool hear_key(struct multicast_node *node, const struct certificate *sender, struct text body) {
    struct key_grant grant;
    if (!take_bytes(&body, &grant, sizeof grant))
        return false;
    CHANNEL_EACH(channel, &node->filter)
        if (channel->pump == key_id(&sender->key) && channel->id == grant.channel &&
            !channel->has_key)
            return channel->has_key = open_box(&node->credentials.keys, &grant, &channel->key);
    return true;
}
