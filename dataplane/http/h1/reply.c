/* Writing responses to an HTTP/1 client. A stored head is already in HTTP/1.1's syntax, so only its
 * ending is added. */
#include "cache/rules/stored_head.h"
#include "dataplane/http/h1/session.h"

#define ENDING_MAX 64 /* Age, Connection and the blank line */

static struct text ending_for(unsigned minor_version, bool keep_alive) {
    if (!keep_alive)
        return TEXT("Connection: close\r\n\r\n");
    return minor_version == 0 ? TEXT("Connection: keep-alive\r\n\r\n") : TEXT("\r\n");
}

static void put_quick_ending(struct builder *out, const struct head *asked,
                             const struct quick_reply *reply) {
    put_age(out, reply->age);
    put(out, reply->more_fields);
    put(out, ending_for(asked->minor_version, asked->keep_alive));
}

/* Returns its length, or 0 if buffers have run out. */
static size_t write_quick_head(struct transport transport, const struct head *asked,
                               const struct quick_reply *reply) {
    bool fits = reply->head.len + reply->more_fields.len + ENDING_MAX <= TRANSPORT_RESERVE_MAX;
    if (unlikely(!fits) && !transport_write(transport, reply->head))
        return 0;
    struct builder out = transport_reserve(transport);
    if (likely(fits))
        put(&out, reply->head);
    put_quick_ending(&out, asked, reply);
    return transport_commit(transport, &out) ? out.len + (fits ? 0 : reply->head.len) : 0;
}

__attribute__((flatten)) size_t h1_reply_quickly(struct session *session,
                                                 const struct http_request *request,
                                                 const struct quick_reply *reply) {
    struct h1_session *h1 = h1_session_of(session);
    struct h1_offer *offer = h1_offer_of(request);
    offer->head.keep_alive &= !h1->server->service->is_draining;
    size_t head_bytes = write_quick_head(h1->transport, &offer->head, reply);
    bool sent = head_bytes > 0;
    for (size_t i = 0; sent && i < reply->piece_count; i++)
        sent = transport_write_pinned(h1->transport, reply->pieces[i].bytes, reply->pieces[i].pin);
    if (reply->piece_count == 1)
        transport_tell_sum(h1->transport, reply->pieces[0].bytes, reply->body_sum);
    offer->has_failed = !sent;
    return head_bytes;
}

/* A client that has closed its side may have gone, or may still be reading. Only sending to it will
 * tell, and every head starts with the same byte. One that has gone answers that with a reset. */
void h1_probe_client(struct h1_stream *h1) {
    if (h1->head_bytes == 0 && h1->sent_early == 0)
        h1->sent_early = transport_write(h1->bodies.transport, TEXT("H"));
}

static bool write_head(struct h1_stream *h1, struct text head, struct text more,
                       struct text ending) {
    bool is_written = write_pieces(
        h1->bodies.transport, (struct text[]){text_after(head, h1->sent_early), more, ending}, 3);
    h1->sent_early &= !is_written;
    return is_written;
}

bool h1_inform(struct client_stream *stream, struct text interim_head) {
    struct h1_stream *h1 = h1_stream_of(stream);
    return h1->minor_version == 0 || write_head(h1, interim_head, TEXT(""), TEXT("\r\n"));
}

static enum framing framing_for(enum body_kind body, unsigned minor_version) {
    if (body == BODY_STREAMED && minor_version == 1)
        return FRAMING_CHUNKED;
    return body == BODY_NONE || body == BODY_SIZED ? FRAMING_LENGTH : FRAMING_CLOSE;
}

bool h1_respond(struct client_stream *stream, const struct reply *reply) {
    struct h1_stream *h1 = h1_stream_of(stream);
    enum framing framing = framing_for(reply->body, h1->minor_version);
    /* What is left unread of a body would be taken for the next request. */
    h1->keep_alive &= !reply->ends_session && body_ended(&h1->bodies.incoming) &&
                      framing != FRAMING_CLOSE && !h1->session->server->service->is_draining;
    struct text more =
        framing == FRAMING_CHUNKED ? TEXT("Transfer-Encoding: chunked\r\n") : TEXT("");
    struct text ending =
        reply->body == BODY_TUNNEL ? TEXT("\r\n") : ending_for(h1->minor_version, h1->keep_alive);
    if (!write_head(h1, reply->head, more, ending))
        return false;
    h1->head_bytes = (uint32_t)(reply->head.len + more.len + ending.len);
    h1->bodies.outgoing = framing;
    if (reply->body == BODY_TUNNEL)
        bodies_begin_tunnel(&h1->bodies);
    return true;
}
