#include "dataplane/proxy/transaction/transaction.h"

#include "dataplane/proxy/transaction/admit.h"
#include "dataplane/proxy/transaction/deliver.h"
#include "dataplane/proxy/transaction/forward.h"
#include "dataplane/proxy/transaction/from_disk.h"
#include "dataplane/proxy/transaction/logging.h"
#include "dataplane/proxy/transaction/lookup.h"
#include "dataplane/proxy/transaction/news.h"
#include "dataplane/proxy/transaction/pins.h"
#include "dataplane/proxy/transaction/prefetch.h"
#include "dataplane/proxy/transaction/purge.h"
#include "dataplane/proxy/transaction/relay.h"
#include "dataplane/proxy/transaction/respond.h"

enum step transaction_end(struct transaction *transaction, enum stream_ending ending) {
    struct proxy *proxy = transaction->proxy;
    if (transaction->stream == NULL)
        prefetch_end(transaction);
    else if ((is_logging(proxy) || transaction->request->site != NULL) &&
             !transaction->log.is_skipped)
        log_transaction(transaction, ending == STREAM_COMPLETE);
    leave_disks(transaction);
    pins_forget(transaction);
    transaction->request->transaction = NULL;
    transaction->request->stream = NULL;
    waiting_leave(&transaction->waiter);
    claim_release(&transaction->claim);
    reader_close(proxy->store, &transaction->reader);
    if (transaction->fetch != NULL)
        fetch_leave(transaction->fetch);
    request_release(transaction->request);
    if (transaction->stream != NULL)
        transaction->stream->ops->finish(transaction->stream, ending);
    timed_task_cancel(&transaction->timed);
    pool_give(&transaction->all->pool, transaction);
    return STEP_STOP;
}

static void take_steps(struct transaction *transaction, enum step step) {
    static transaction_step *const steps[TRANSACTION_STATE_COUNT] = {
        [TRANSACTION_LOOKUP] = on_lookup,
        [TRANSACTION_AWAIT_DISK] = on_await_disk,
        [TRANSACTION_AWAIT_RESTORED] = on_await_restored,
        [TRANSACTION_PURGE] = on_purge,
        [TRANSACTION_AWAIT_DISK_PURGE] = on_await_disk_purge,
        [TRANSACTION_NEWS] = on_news,
        [TRANSACTION_AWAIT_FETCH] = on_await_fetch,
        [TRANSACTION_DELIVER] = on_deliver,
        [TRANSACTION_PREFETCH] = on_prefetch,
        [TRANSACTION_RELAY] = on_relay,
        [TRANSACTION_RELAY_PART] = on_relay_part,
        [TRANSACTION_TUNNEL] = on_tunnel,
    };
    while (step == STEP_AGAIN)
        step = steps[transaction->state](transaction);
}

static enum step end_evicted(struct transaction *transaction) {
    if (!transaction->request->has_begun || transaction->stream == NULL)
        return refuse(transaction, 503, OVER_SHARE);
    transaction->proxy->stats->responses_cut++;
    return transaction_end(transaction, STREAM_RESET); /* what is queued may be what is wanted */
}

static enum step give_way(struct transaction *transaction) {
    struct request *request = transaction->request;
    if (is_evicted(request))
        return end_evicted(transaction);
    if (!is_evicted_from(request, RESOURCE_pinned_memory))
        return STEP_AGAIN;
    request->evicted &= ~(1U << RESOURCE_pinned_memory);
    return pins_let_go(transaction) ? STEP_AGAIN : end_evicted(transaction);
}

static void run(struct task *task) {
    struct transaction *transaction = CONTAINER_OF(task, struct transaction, timed.task);
    struct client_stream *stream = transaction->stream;
    if (stream != NULL && stream->ops->progress(stream).is_lost) {
        transaction->proxy->stats->clients_gone +=
            transaction->state != TRANSACTION_TUNNEL && !transaction->log.is_skipped;
        transaction_end(transaction, STREAM_RESET);
        return;
    }
    take_steps(transaction,
               unlikely(transaction->request->evicted != 0) ? give_way(transaction) : STEP_AGAIN);
}

struct transaction *transaction_create(struct transactions *all, const struct http_request *http,
                                       const struct listener *listener, struct tenant *client) {
    struct request *request =
        pool_available(&all->pool) > 0 ? request_copy(all->proxy, http, listener, client) : NULL;
    if (request == NULL)
        return NULL;
    struct transaction *transaction = pool_take(&all->pool);
    memset(transaction, 0, offsetof(struct transaction, parts.ranges.each));
    timed_task_init(&transaction->timed, all->proxy->loop, run);
    transaction->all = all;
    transaction->proxy = all->proxy;
    transaction->request = request;
    request->transaction = &transaction->timed.task;
    go(transaction, TRANSACTION_LOOKUP);
    return transaction;
}

void transaction_begin(struct transactions *all, struct session *session,
                       const struct http_request *http, const struct head_start *known) {
    struct session_ends ends = session->ops->ends(session);
    struct transaction *transaction = transaction_create(
        all, http, session->rights.listener,
        transport_exists(ends.transport) ? transport_client(ends.transport) : NULL);
    if (transaction == NULL) {
        struct client_stream *stream = session->ops->open(session, http, NULL);
        all->proxy->stats->refused_overload++;
        stream->ops->finish(stream, STREAM_RESET);
        return;
    }
    transaction->request->client = ends.client->address;
    if (session->ops->workload != NULL)
        transaction->request->workload = workload_hold(session->ops->workload(session));
    transaction->rights = session->rights;
    transaction->transport = ends.transport;
    transaction->request->destination = *ends.server;
    if (known != NULL) {
        transaction->request->key = known->key;
        transaction->request->has_key = true;
        transaction->lookup.hint = (struct route_hint){true, known->route_hint};
    }
    transaction->stream = transaction->request->stream =
        session->ops->open(session, http, &transaction->timed.task);
    take_steps(transaction, admit(transaction));
}
