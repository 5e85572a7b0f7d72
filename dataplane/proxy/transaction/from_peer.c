#include "dataplane/proxy/transaction/from_peer.h"

#include "cache/bloom/digest.h"
#include "cache/overlay/shared.h"
#include "dataplane/proxy/transaction/deliver.h"
#include "dataplane/proxy/transaction/respond.h"

static bool accepts(const struct fields *fields, const char *type) {
    FIELD_EACH(field, fields)
        if (text_equal_nocase(field.name, TEXT("Accept")) && text_has(field.value, type))
            return true;
    return false;
}

/* Empty if the request is for some other server. */
static struct text own_path(const struct request *request) {
    return request->http.is_absolute ? TEXT("") : request->http.url.path;
}

/* Behind any other listener, the path is the origin's, unless it is clear that a cache is asking
 * us. */
bool asks_for_digest(const struct transaction *transaction) {
    const struct request *request = transaction->request;
    return request->http.method <= METHOD_HEAD &&
           text_equal(own_path(request), TEXT(DIGEST_PATH)) &&
           (transaction->rights.is_client || transaction->rights.is_peer) &&
           (request->listener->mode == MODE_FORWARD || transaction->rights.is_peer ||
            (accepts(&request->fields, DIGEST_TYPE) &&
             transports_have_address(request->proxy->transports, &request->destination.address)));
}

/* With `via off` it is known only by accepting these two types. */
static bool is_squid(const struct fields *fields) {
    FIELD_EACH(field, fields)
        if (field.id == FIELD_VIA && text_has(field.value, "(squid"))
            return true;
    return accepts(fields, DIGEST_TYPE) && accepts(fields, "text/html");
}

/* One that the control plane has made. It is served even if it has expired, as the control plane
 * may be down. */
static bool open_own_object(struct transaction *transaction, struct text url) {
    struct request *request = transaction->request;
    struct store_handle *store = transaction->proxy->store;
    struct key key = key_of_url(url);
    struct search search = store_search(store, &key, url);
    const struct object *object = store_next(store, &search);
    request->http.url.authority =
        (struct authority){text_of(request->settings->name), request->destination.port};
    transaction->response.is_admitted = transaction->log.has_url = true;
    return object != NULL &&
           (transaction->rights.is_proved || !(object->freshness.flags & CONFIDENTIAL)) &&
           reader_open(store, &transaction->reader, object);
}

enum step deliver_digest(struct transaction *transaction) {
    const struct request *request = transaction->request;
    if (!open_own_object(transaction, is_squid(&request->fields) ? TEXT(SQUIDS_DIGEST_URL)
                                                                 : TEXT(EXACT_DIGEST_URL)))
        return refuse(transaction, 404,
                      digest_period(request->settings) == 0 ? "no digest is kept; see digest.period"
                                                            : "the digest is not built yet");
    transaction->proxy->stats->digest_served++;
    return deliver_stored(transaction, RESULT_HIT, "hit");
}

bool is_from_overlay(const struct transaction *transaction) {
    const struct request *request = transaction->request;
    return transaction->response.echoes_namespace &&
           text_starts(own_path(request), TEXT(OVERLAY_PATH)) &&
           prefix_list_contains(&request->settings->overlay.networks,
                                &transaction->request->client);
}

static enum step deliver_manifest(struct transaction *transaction, struct text name) {
    char room[128];
    struct builder url = BUILDER_ON(room);
    put(&url, TEXT(MANIFEST_URL));
    put(&url, name);
    return open_own_object(transaction, built(&url))
               ? deliver_stored(transaction, RESULT_HIT, "hit")
               : refuse(transaction, 404, "this node is not in that group");
}

/* A stored URL may have a rule's group for its host, which no ordinary request can name. */
static enum step serve_object(struct transaction *transaction, enum url_scheme scheme,
                              struct text named) {
    struct request *request = transaction->request;
    char room[URL_MAX];
    struct builder stored = BUILDER_ON(room);
    put(&stored, scheme_text(scheme));
    put(&stored, named);
    const char *path = memchr(named.data, '/', named.len);
    const struct ruling *ruling =
        ruling_for_stored(request->settings, request->namespace_id, built(&stored));
    const struct site *site =
        confidential_site_of(request->settings, request->namespace_id, built(&stored));
    struct url url = {.scheme = scheme};
    if (ruling == NULL || path == NULL ||
        !authority_parse_for(scheme, text_between(named.data + (named.data[0] == '@'), path),
                             &url.authority))
        return refuse(transaction, 404, "nothing could be stored under that URL");
    url.path = text_between(path, text_end(named));
    request->http.url = url;
    transaction->log.has_url = true;
    if (site != NULL)
        request_enter(request, site);
    request->ruling = ruling;
    return site != NULL && must_withhold(transaction) ? refuse(transaction, 504, NOT_SHARED)
                                                      : go(transaction, TRANSACTION_LOOKUP);
}

enum step serve_overlay(struct transaction *transaction) {
    struct text path = own_path(transaction->request);
    transaction->proxy->stats->overlay_served++;
    transaction->response.is_admitted = true;
    if (text_starts(path, TEXT(MANIFEST_PATH)))
        return deliver_manifest(transaction, text_after(path, strlen(MANIFEST_PATH)));
    if (text_starts(path, TEXT(HTTPS_OBJECT_PATH)))
        return serve_object(transaction, SCHEME_HTTPS, text_after(path, strlen(HTTPS_OBJECT_PATH)));
    return serve_object(
        transaction, SCHEME_HTTP,
        text_after(path, text_starts(path, TEXT(OBJECT_PATH)) ? strlen(OBJECT_PATH) : path.len));
}

bool is_relayed_for_child(const struct transaction *transaction) {
    const struct request *request = transaction->request;
    return transaction->rights.is_child && request->listener->mode == MODE_FORWARD &&
           is_cacheable(&request->http) && !is_only_if_cached(request);
}

/* A member is known by its address, and a child must prove itself. */
static enum pool_role role_granted(const struct access_rights *rights, struct text asked) {
    if (text_equal(asked, TEXT("child")))
        return rights->is_proved && rights->is_client ? AS_PARENT : AS_CLIENTS_OWN;
    if (!rights->is_member)
        return AS_CLIENTS_OWN;
    return text_equal(asked, TEXT("object")) ? AS_OBJECTS_OWNER : AS_RUNS_OWNER;
}

/* It is then served as a forward proxy would, whichever listener it has come to. */
static bool admit_delegated_request(struct transaction *transaction) {
    static const struct listener for_members = {.mode = MODE_FORWARD};
    struct request *request = transaction->request;
    struct text client = field_value(&request->fields, FIELD_UMBEL_POOL);
    enum pool_role role = role_granted(&transaction->rights, text_cut(&client, ' '));
    if (role == AS_CLIENTS_OWN || !is_cacheable(&request->http) ||
        request->settings->community.role == ROLE_PARENT ||
        !address_parse(client, &request->members_client) ||
        !text_to_number(field_value(&request->fields, FIELD_UMBEL_REALM), &request->namespace_id) ||
        (role == AS_PARENT && request->namespace_id == 0))
        return false;
    request->pool_role = role;
    request->listener = &for_members;
    request->proxy->stats->pool_served += role != AS_PARENT;
    transaction->response.echoes_namespace = true;
    return true;
}

bool admit_peers_request(struct transaction *transaction) {
    struct request *request = transaction->request;
    if (fields_list(&request->fields, FIELD_CONNECTION, TEXT("umbel-pool")))
        return admit_delegated_request(transaction);
    if (!is_cacheable(&request->http) || !is_only_if_cached(request))
        return transaction->rights.is_client || transaction->rights.is_guest ||
               is_relayed_for_child(transaction);
    /* A proxy passes on the fields that it does not know, but never those that Connection names. So
     * this one is the peer's own, and not its client's. */
    transaction->response.echoes_namespace =
        fields_list(&request->fields, FIELD_CONNECTION, TEXT("umbel-realm")) &&
        text_to_number(field_value(&request->fields, FIELD_UMBEL_REALM), &request->namespace_id);
    return true;
}
