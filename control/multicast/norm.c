#include "control/multicast/norm.h"

#include "control/multicast/group_socket.h"
#include "control/multicast/intake.h"
#include "control/multicast/node.h"
#include "control/multicast/relay.h"

#include <event2/event.h>
#include <stdlib.h>

/* Two declarations in normApi.h are not valid C. */
#define NormGetRxBindAddress(...) norm_unused_first(void)
#define NormStreamGetVacancy(...) norm_unused_second(void)
#include <normApi.h>

#define SEGMENT_BYTES 1400
#define SEALED_SEGMENT_BYTES 1344 /* so that a packet fits 1,500 bytes, with IPv6 too */
#define BLOCK_SEGMENTS 64
#define PARITY_SEGMENTS 16 /* made only when they are asked for */
#define CODING_BYTES (4 * MIB)
#define SOCKET_BYTES (4 * MIB)
#define OBJECTS_MAX 4096
#define FIRST_ROUND_TRIP 0.02

/* A channel takes another object while it has so little unsent. All together may have so much, and
 * then take only small ones. */
#define UNSENT_BYTES_MAX (128 * KIB)
#define ALL_UNSENT_BYTES_MAX (256 * MIB)
#define SMALL_BYTES_MAX MIB
/* We keep sent objects for repairs, within these limits. */
#define KEPT_FOR (10 * SECOND)
#define KEPT_BYTES_MAX (128 * MIB)
#define ARRIVING_BYTES_MAX (256 * MIB)
/* A channel with new objects gets this many times the rate of one that has only repairs. */
#define SENDING_WEIGHT 16

struct norm {
    NormInstanceHandle instance;
    struct event_base *events;
    struct event *readable;
    struct multicast_node *node;
    struct multicast_settings settings;
    struct list sessions, kept;
    uint64_t unsent_bytes, kept_bytes, rate;
    tick_t now;
};

struct channel_session {
    struct link link;
    struct norm *norm;
    NormSessionHandle handle;
    struct relay *relay; /* NULL unless it is sealed */
    uint32_t sender;
    uint64_t unsent_bytes;
    unsigned unsent, kept;
    double rate;
};

struct kept {
    struct link link;
    struct channel_session *session;
    NormObjectHandle object;
    struct builder bytes;
    tick_t sent_at; /* 0 until it is sent */
};

/* On a plain channel anyone can announce an object, so the memory for all incoming objects is
 * limited. */
static uint64_t arriving_bytes;

struct arrival {
    alignas(16) size_t len;
    char bytes[];
};

static char *allocate(size_t len) {
    bool fits = len <= PUSHED_BODY_MAX + PUSH_OVERHEAD_MAX &&
                load_relaxed(&arriving_bytes) + len <= ARRIVING_BYTES_MAX;
    struct arrival *arrival = fits ? calloc(1, sizeof *arrival + len) : NULL;
    if (arrival == NULL)
        return NULL;
    __atomic_add_fetch(&arriving_bytes, arrival->len = len, __ATOMIC_RELAXED);
    return arrival->bytes;
}

static void release(char *bytes) {
    struct arrival *arrival = CONTAINER_OF(bytes, struct arrival, bytes);
    __atomic_sub_fetch(&arriving_bytes, arrival->len, __ATOMIC_RELAXED);
    free(arrival);
}

static void share_rate(struct norm *norm) {
    unsigned total = 0;
    LIST_EACH(session, &norm->sessions, struct channel_session, link)
        total += session->unsent > 0 ? SENDING_WEIGHT : session->kept > 0;
    LIST_EACH(session, &norm->sessions, struct channel_session, link) {
        double rate = 8.0 * (double)norm->rate * (session->unsent > 0 ? SENDING_WEIGHT : 1) /
                      (double)max_of(total, 1);
        if (session->kept > 0 && rate != session->rate)
            NormSetTxRate(session->handle, session->rate = rate);
    }
}

static void note_sent(struct kept *kept) {
    if (kept->sent_at != 0)
        return;
    kept->sent_at = max_of(kept->session->norm->now, 1);
    kept->session->unsent--;
    kept->session->unsent_bytes -= kept->bytes.len;
    kept->session->norm->unsent_bytes -= kept->bytes.len;
}

static void forget(struct kept *kept) {
    note_sent(kept);
    kept->session->kept--;
    kept->session->norm->kept_bytes -= kept->bytes.len;
    list_remove(&kept->link);
    free(kept->bytes.data);
    free(kept);
}

static void take_event(struct norm *norm, const NormEvent *event) {
    struct channel_session *session = (struct channel_session *)NormGetUserData(event->session);
    if (event->type == NORM_TX_OBJECT_SENT) {
        note_sent((struct kept *)NormObjectGetUserData(event->object));
    } else if (event->type == NORM_TX_OBJECT_PURGED) {
        forget((struct kept *)NormObjectGetUserData(event->object));
    } else if (event->type == NORM_REMOTE_SENDER_INACTIVE &&
               NormNodeGetId(event->sender) != session->sender) {
        NormNodeFreeBuffers(event->sender); /* NormNodeDelete() would leak its objects */
    } else if (event->type == NORM_RX_OBJECT_NEW &&
               (NormNodeGetId(event->sender) != session->sender ||
                NormObjectGetType(event->object) != NORM_OBJECT_DATA)) {
        NormObjectCancel(event->object);
    } else if (event->type == NORM_RX_OBJECT_COMPLETED &&
               NormObjectGetType(event->object) == NORM_OBJECT_DATA) {
        const char *bytes = NormDataAccessData(event->object);
        intake_receive(norm->node, session,
                       (struct text){bytes, CONTAINER_OF(bytes, struct arrival, bytes)->len});
    }
}

static void take_events(struct norm *norm) {
    NormEvent event;
    while (NormGetNextEvent(norm->instance, &event, false) && event.type != NORM_EVENT_INVALID)
        take_event(norm, &event);
    share_rate(norm);
}

static void on_readable(evutil_socket_t fd, short what, void *argument) {
    struct norm *norm = argument;
    (void)fd, (void)what;
    multicast_wake(norm->node);
    take_events(norm);
    pump_send_some(norm->node);
}

struct norm *norm_create(struct event_base *events, const struct multicast_settings *settings,
                         struct multicast_node *node, struct error *error) {
    NormInstanceHandle instance = NormCreateInstance(false);
    if (instance == NORM_INSTANCE_INVALID) {
        fail(error, "cannot start NORM");
        return NULL;
    }
    struct norm *norm = memory_zeroed(1, sizeof *norm);
    *norm = (struct norm){.instance = instance,
                          .events = events,
                          .node = node,
                          .settings = *settings,
                          .rate = settings->rate};
    list_init(&norm->sessions);
    list_init(&norm->kept);
    NormSetDebugLevel(0);
    NormSetAllocationFunctions(instance, allocate, release);
    norm->readable =
        event_new(events, NormGetDescriptor(instance), EV_READ | EV_PERSIST, on_readable, norm);
    event_add(norm->readable, NULL);
    return norm;
}

void norm_destroy(struct norm *norm) {
    event_free(norm->readable);
    NormDestroyInstance(norm->instance);
    free(norm);
}

static bool start_sending(NormSessionHandle handle, uint64_t rate, uint16_t segment_bytes) {
    NormSetTxRate(handle, 8.0 * (double)rate);
    NormSetGrttEstimate(handle, FIRST_ROUND_TRIP);
    NormSetGroupSize(handle, NODES_MAX);
    NormSetTxCacheBounds(handle, 2 * KEPT_BYTES_MAX, 1, OBJECTS_MAX);
    /* NormGetRandomSessionId() is seeded by the clock. */
    return NormStartSender(handle, (NormSessionId)randombytes_random(), CODING_BYTES, segment_bytes,
                           BLOCK_SEGMENTS, PARITY_SEGMENTS, 0);
}

static bool start_receiving(NormSessionHandle handle) {
    NormSetRxCacheLimit(handle, OBJECTS_MAX);
    return NormStartReceiver(handle, CODING_BYTES);
}

/* For nodes that cannot seal. It is bound to the group's address, or it would receive every channel
 * on the port. */
static NormSessionHandle create_on_network(const struct norm *norm, uint32_t group,
                                           NormNodeId own) {
    struct address address = group_address(&norm->settings, group);
    struct address_name name = address_name(&address);
    NormSessionHandle handle =
        NormCreateSession(norm->instance, name.string, (UINT16)(norm->settings.port + 1), own);
    if (handle == NORM_SESSION_INVALID)
        return handle;
    NormSetRxPortReuse(handle, true, name.string, NULL, 0);
    NormSetMulticastInterface(handle, norm->settings.interface);
    NormSetTTL(handle, (unsigned char)norm->settings.ttl);
    NormSetTOS(handle, LOWER_EFFORT);
    return handle;
}

/* NORM also reads from the socket that it sends on, so that too is kept off the network. */
static NormSessionHandle create_behind_relay(const struct norm *norm, const struct relay *relay,
                                             NormNodeId own) {
    NormSessionHandle handle =
        NormCreateSession(norm->instance, RELAY_GROUP, relay_port(relay), own);
    if (handle == NORM_SESSION_INVALID)
        return handle;
    NormSetRxPortReuse(handle, true, RELAY_GROUP, RELAY_HOST, relay_port(relay));
    NormSetTxPort(handle, 0, false, RELAY_HOST);
    NormSetMulticastInterface(handle, "lo");
    NormSetTTL(handle, 1);
    return handle;
}

static bool start(struct channel_session *session, struct channel_end end) {
    struct norm *norm = session->norm;
    NormNodeId own = end.sends ? end.sender : 1 + randombytes_uniform(INT32_MAX);
    if (end.key != NULL &&
        (session->relay = relay_open(norm->events, &norm->settings, end.group, end.key,
                                     multicast_stats(norm->node))) == NULL)
        return false;
    session->handle = session->relay != NULL ? create_behind_relay(norm, session->relay, own)
                                             : create_on_network(norm, end.group, own);
    if (session->handle == NORM_SESSION_INVALID)
        return false;
    NormSetUserData(session->handle, session);
    if (!(end.sends ? start_sending(session->handle, norm->rate,
                                    end.key != NULL ? SEALED_SEGMENT_BYTES : SEGMENT_BYTES)
                    : start_receiving(session->handle)))
        return false;
    NormSetRxSocketBuffer(session->handle, SOCKET_BYTES);
    return session->relay == NULL || relay_connect(session->relay, NormGetTxPort(session->handle));
}

struct channel_session *norm_open(struct norm *norm, struct channel_end end) {
    struct channel_session *session = memory_zeroed(1, sizeof *session);
    *session = (struct channel_session){
        .norm = norm, .handle = NORM_SESSION_INVALID, .sender = end.sender};
    list_append(&norm->sessions, &session->link);
    if (start(session, end))
        return session;
    norm_close(session);
    return NULL;
}

void norm_close(struct channel_session *session) {
    if (session->handle != NORM_SESSION_INVALID)
        NormDestroySession(session->handle);
    relay_close(session->relay);
    LIST_EACH(kept, &session->norm->kept, struct kept, link)
        if (kept->session == session)
            forget(kept);
    list_remove(&session->link);
    free(session);
}

bool norm_is_ready(const struct channel_session *session, uint64_t bytes) {
    return session->unsent_bytes < UNSENT_BYTES_MAX &&
           (bytes <= SMALL_BYTES_MAX || session->norm->unsent_bytes < ALL_UNSENT_BYTES_MAX);
}

bool norm_send(struct channel_session *session, struct builder bytes) {
    struct norm *norm = session->norm;
    NormObjectHandle object =
        NormDataEnqueue(session->handle, bytes.data, (UINT32)bytes.len, NULL, 0);
    if (object == NORM_OBJECT_INVALID)
        return false;
    struct kept *kept = memory_zeroed(1, sizeof *kept);
    *kept = (struct kept){.session = session, .object = object, .bytes = bytes};
    NormObjectSetUserData(object, kept);
    list_append(&norm->kept, &kept->link);
    session->unsent++;
    session->kept++;
    session->unsent_bytes += bytes.len;
    norm->unsent_bytes += bytes.len;
    norm->kept_bytes += bytes.len;
    share_rate(norm);
    return true;
}

void norm_pace(struct norm *norm, uint64_t bytes_per_second, tick_t now) {
    norm->rate = bytes_per_second;
    norm->now = now;
    take_events(norm); /* first, so that no queued event names an object cancelled below */
    LIST_EACH(kept, &norm->kept, struct kept, link) {
        if (kept->sent_at == 0 || (now - kept->sent_at < KEPT_FOR &&
                                   norm->kept_bytes - norm->unsent_bytes <= KEPT_BYTES_MAX))
            continue;
        NormObjectCancel(kept->object);
        forget(kept);
    }
}
