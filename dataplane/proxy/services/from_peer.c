#include "dataplane/proxy/services/from_peer.h"

#include "cache/bloom/digest.h"
#include "dataplane/peers/updates.h"
#include "dataplane/proxy/stored/deliver.h"

static bool accepts(const struct fields *fields, const char *type) {
    FIELD_EACH(field, fields)
        if (text_equal_nocase(field.name, TEXT("Accept")) && text_has(field.value, type))
            return true;
    return false;
}

/* Behind any other listener, the path is the origin's, unless it is clear that a cache is asking
 * us. */
bool asks_for_digest(const struct request *request) {
    const struct head *head = &request->asked.head;
    return head->method <= METHOD_HEAD && text_equal(head_target(head), TEXT(DIGEST_PATH)) &&
           (request->listener.mode == MODE_FORWARD || request->client->is_peer ||
            (accepts(&head->fields, DIGEST_TYPE) &&
             net_has(request->proxy->tcp->net, &request->destination.address)));
}

/* With `via off` it is known only by accepting these two types. */
static bool is_squid(const struct fields *fields) {
    FIELD_EACH(field, fields)
        if (field.id == FIELD_VIA && text_has(field.value, "(squid"))
            return true;
    return accepts(fields, DIGEST_TYPE) && accepts(fields, "text/html");
}

/* Of the control plane's making, and also if it has expired: that may be down. */
static bool open_own_object(struct request *request, struct text url) {
    struct proxy *proxy = request->proxy;
    struct key key = key_of_url(url);
    struct search search = store_search(proxy->view, &key, url);
    const struct object *object = store_next(proxy->view, &search);
    request->keep_alive = request->asked.head.keep_alive;
    request->url = (struct url){{text_of(proxy->settings->name), request->destination.port},
                                head_target(&request->asked.head)};
    request->has_url = true;
    return object != NULL && reader_open(proxy->view, &request->reader, object);
}

enum step deliver_digest(struct request *request) {
    struct proxy *proxy = request->proxy;
    if (!open_own_object(request, is_squid(&request->asked.head.fields) ? TEXT(SQUIDS_DIGEST_URL)
                                                                        : TEXT(EXACT_DIGEST_URL)))
        return refuse(request, 404,
                      digest_period(proxy->settings) == 0 ? "no digest is kept; see digest.period"
                                                          : "the digest is not built yet");
    proxy->stats->digest_served++;
    return deliver_stored(request, RESULT_HIT, "hit");
}

bool is_from_courier(const struct request *request) {
    return request->names_realm &&
           text_starts(head_target(&request->asked.head), TEXT(OVERLAY_PATH)) &&
           prefix_list_contains(&request->proxy->settings->overlay.networks,
                                &request->client->conn->remote.address);
}

static enum step deliver_manifest(struct request *request, struct text name) {
    char room[128];
    struct builder url = BUILDER_ON(room);
    put(&url, TEXT(MANIFEST_URL));
    put(&url, name);
    return open_own_object(request, built(&url))
               ? deliver_stored(request, RESULT_HIT, "hit")
               : refuse(request, 404, "this node is not in that group");
}

/* A stored URL may have a rule's group for its host, which no ordinary request can name. */
static bool name_stored_url(struct request *request, struct text named) {
    char room[URL_MAX];
    struct builder stored = BUILDER_ON(room);
    put(&stored, TEXT(HTTP_SCHEME));
    put(&stored, named);
    const struct ruling *ruling =
        ruling_for_stored(&request->proxy->settings->rules, built(&stored));
    const char *path = memchr(named.data, '/', named.len);
    if (ruling == NULL || path == NULL)
        return false;
    request->ruling = *ruling;
    request->url.path = text_between(path, text_end(named));
    request->has_url = authority_parse(text_between(named.data + (named.data[0] == '@'), path),
                                       &request->url.authority);
    return request->has_url;
}

enum step serve_courier(struct request *request) {
    struct text target = head_target(&request->asked.head);
    request->proxy->stats->overlay_served++;
    request->keep_alive = request->asked.head.keep_alive;
    if (text_starts(target, TEXT(MANIFEST_PATH)))
        return deliver_manifest(request, text_after(target, sizeof MANIFEST_PATH - 1));
    return text_starts(target, TEXT(OBJECT_PATH)) &&
                   name_stored_url(request, text_after(target, sizeof OBJECT_PATH - 1))
               ? go(request, REQUEST_LOOKUP)
               : refuse(request, 404, "nothing could be stored under that URL");
}

bool is_relayed_for_child(const struct request *request) {
    return request->client->is_member && request->proxy->community.seating.parenting &&
           request->listener.mode == MODE_FORWARD && request_is_cacheable(&request->asked.head) &&
           !is_only_if_cached(&request->asked.head);
}

/* A proxy passes on the fields that it does not know, but never Connection. */
static bool is_peers_own(const struct request *request, struct text name) {
    return fields_list(&request->asked.head.fields, FIELD_CONNECTION, name);
}

bool admit_peers_request(struct request *request) {
    const struct head *head = &request->asked.head;
    if (!request_is_cacheable(head) || !is_only_if_cached(head))
        return request->client->permitted || is_relayed_for_child(request);
    request->names_realm =
        is_peers_own(request, TEXT("umbel-realm")) &&
        text_to_number(field_value(&head->fields, FIELD_UMBEL_REALM), &request->listener.realm);
    return true;
}

void put_fields_for_peer(struct builder *out, struct request *request) {
    if (request->names_realm)
        put_format(out, REALM_FIELD ": %lu\r\n", request->listener.realm);
    if (is_peers_own(request, TEXT("x-accept-digest-update")))
        put_update(out, &request->proxy->peers, &request->asked.head.fields);
}
