/* What peers ask of us: the digest, and objects that are stored. */
#include "cache/bloom/digest.h"
#include "dataplane/peers/updates.h"
#include "dataplane/proxy/steps.h"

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

/* Also one that has expired, as it is the best there is while the control plane is down. */
enum step deliver_digest(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct text url =
        is_squid(&request->asked.head.fields) ? TEXT(SQUIDS_DIGEST_URL) : TEXT(EXACT_DIGEST_URL);
    struct key key = key_of_url(url);
    struct search search = store_search(proxy->view, &key, url);
    const struct object *object = store_next(proxy->view, &search);
    request->keep_alive = request->asked.head.keep_alive;
    request->url = (struct url){{text_of(proxy->settings->name), request->destination.port},
                                TEXT_INIT(DIGEST_PATH)};
    request->has_url = true;
    if (object == NULL || !reader_open(proxy->view, &request->reader, object))
        return refuse(request, 404,
                      digest_period(proxy->settings) == 0 ? "no digest is kept; see digest.period"
                                                          : "the digest is not built yet");
    proxy->stats->digest_served++;
    return deliver_stored(request, RESULT_HIT, "hit");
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
        put_format(out, "Umbel-Realm: %lu\r\n", request->listener.realm);
    if (is_peers_own(request, TEXT("x-accept-digest-update")))
        put_update(out, &request->proxy->peers, &request->asked.head.fields);
}
