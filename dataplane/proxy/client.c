#include "dataplane/proxy/client.h"

#include "dataplane/proxy/request.h"

/* An IPv6 subscriber has at least a /64 to choose from. */
static uint32_t *connection_count(struct proxy *proxy, const struct address *address) {
    uint64_t hash = mix(&proxy->tcp->net->seed, address->halves[0],
                        address_is_ipv4(address) ? address->halves[1] : 0);
    return &proxy->per_client[hash % COUNT_OF(proxy->per_client)];
}

static void await_request(struct client *client) {
    struct proxy *proxy = client->proxy;
    timer_set(proxy->loop, &client->timed.timer,
              proxy->loop->now + proxy->settings->timeouts.client_idle);
}

static void discard(struct client *client) {
    timed_task_cancel(&client->timed);
    pool_give(&client->proxy->clients, client);
}

void client_continue(struct client *client, enum sequel sequel) {
    struct tcp_conn *conn = client->conn;
    if (unlikely(conn == &client->proxy->nowhere)) {
        client->proxy->background_count--;
        discard(client);
        return;
    }
    if (sequel == SEQUEL_KEEP) {
        await_request(client);
        if (conn->incoming.bytes > 0 || tcp_drained(conn))
            task_wake(client->proxy->loop, &client->timed.task);
        return;
    }
    --*connection_count(client->proxy, &conn->remote.address);
    if (sequel == SEQUEL_CLOSE)
        tcp_close(conn);
    else
        tcp_abort(conn);
    discard(client);
}

static void follow_settings(struct client *client) {
    const struct settings *settings = client->proxy->settings;
    if (client->settings_version == client->proxy->settings_version)
        return;
    client->settings_version = client->proxy->settings_version;
    client->listener = listener_on(settings, client->conn->local.port);
    client->permitted =
        prefix_list_contains(&settings->access.clients, &client->conn->remote.address);
    client->is_member =
        community_seat_at(&client->proxy->community, &client->conn->remote.address) != NOBODY;
    client->is_peer =
        client->is_member || is_peers_address(settings, &client->conn->remote.address) ||
        prefix_list_contains(&settings->overlay.networks, &client->conn->remote.address);
}

static void between_requests(struct client *client) {
    struct tcp_conn *conn = client->conn;
    /* One that is still taking the last response is not idle. */
    if (client->timed.timer.due == 0 && conn->outgoing.bytes + conn->incoming.bytes > 0)
        await_request(client);
    if (conn->error != TCP_OK || tcp_drained(conn) || client->timed.timer.due == 0)
        client_continue(client, SEQUEL_CLOSE);
    else if (conn->incoming.bytes > 0 && tcp_send_room(conn) > 0)
        burst_add(client);
}

static void run(struct task *task) {
    struct client *client = CONTAINER_OF(task, struct client, timed.task);
    follow_settings(client);
    if (client->request != NULL)
        request_run(client->request);
    else if (!client->in_burst)
        between_requests(client);
}

static struct client *create(struct proxy *proxy, struct tcp_conn *conn) {
    struct client *client = pool_take(&proxy->clients);
    ASSERT(client != NULL); /* there is one for every connection */
    *client = (struct client){.proxy = proxy, .conn = conn};
    timed_task_init(&client->timed, proxy->loop, run);
    return client;
}

struct client *client_in_background(struct proxy *proxy) {
    if (proxy->background_count == BACKGROUND_MAX)
        return NULL;
    proxy->background_count++;
    return create(proxy, &proxy->nowhere);
}

struct task *client_accept(struct proxy *proxy, struct tcp_conn *conn) {
    uint32_t *count = connection_count(proxy, &conn->remote.address);
    if (*count >= proxy->settings->tcp.connections_per_client) {
        proxy->stats->tcp_client_limit++;
        return NULL;
    }
    ++*count;
    struct client *client = create(proxy, conn);
    await_request(client);
    return &client->timed.task;
}
