#include "control/multicast/norm.h"

#include "control/multicast/station.h"

#include <event2/event.h>
#include <stdlib.h>

/* Two of its declarations are not C. */
#define NormGetRxBindAddress(...) norm_unused_first(void)
#define NormStreamGetVacancy(...) norm_unused_second(void)
#include <normApi.h>

#define SEGMENT_BYTES 1400
#define BLOCK_SEGMENTS 64
#define PARITY_SEGMENTS 16 /* made only when they are asked for */
#define CODING_BYTES (4 * MIB)
#define SOCKET_BYTES (4 * MIB)
#define OBJECTS_MAX 4096
#define FIRST_ROUND_TRIP 0.02
#define LOWER_EFFORT (1 << 2) /* RFC 8622 */

#define UNSENT_BYTES_MAX (128 * KIB)
/* What has been sent is kept for repairs. */
#define KEPT_FOR (10 * SECOND)
#define KEPT_BYTES_MAX (128 * MIB)
#define ARRIVING_BYTES_MAX (256 * MIB)
/* A channel that has only repairs to send gets this much less of the rate. */
#define SENDING_WEIGHT 16

struct norm {
    NormInstanceHandle instance;
    struct event *readable;
    struct station *station;
    struct multicast_settings settings;
    struct list conduits, kept;
    uint64_t unsent_bytes, kept_bytes, rate;
    tick_t now;
};

struct conduit {
    struct link link;
    struct norm *norm;
    NormSessionHandle session;
    uint32_t sender;
    unsigned unsent, kept;
    double rate;
};

struct kept {
    struct link link;
    struct conduit *conduit;
    NormObjectHandle object;
    struct builder bytes;
    tick_t sent_at; /* 0 until it has been */
};

/* Anyone can say that an object is coming, so what is set aside for them all has a limit. */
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
    LIST_EACH(conduit, &norm->conduits, struct conduit, link)
        total += conduit->unsent > 0 ? SENDING_WEIGHT : conduit->kept > 0;
    LIST_EACH(conduit, &norm->conduits, struct conduit, link) {
        double rate = 8.0 * (double)norm->rate * (conduit->unsent > 0 ? SENDING_WEIGHT : 1) /
                      (double)max_of(total, 1);
        if (conduit->kept > 0 && rate != conduit->rate)
            NormSetTxRate(conduit->session, conduit->rate = rate);
    }
}

static void note_sent(struct kept *kept) {
    if (kept->sent_at != 0)
        return;
    kept->sent_at = max_of(kept->conduit->norm->now, 1);
    kept->conduit->unsent--;
    kept->conduit->norm->unsent_bytes -= kept->bytes.len;
}

static void forget(struct kept *kept) {
    note_sent(kept);
    kept->conduit->kept--;
    kept->conduit->norm->kept_bytes -= kept->bytes.len;
    list_remove(&kept->link);
    free(kept->bytes.data);
    free(kept);
}

static void take_event(struct norm *norm, const NormEvent *event) {
    struct conduit *conduit = (struct conduit *)NormGetUserData(event->session);
    if (event->type == NORM_TX_OBJECT_SENT) {
        note_sent((struct kept *)NormObjectGetUserData(event->object));
    } else if (event->type == NORM_TX_OBJECT_PURGED) {
        forget((struct kept *)NormObjectGetUserData(event->object));
    } else if (event->type == NORM_REMOTE_SENDER_INACTIVE &&
               NormNodeGetId(event->sender) != conduit->sender) {
        NormNodeFreeBuffers(event->sender); /* NormNodeDelete() would leak its objects */
    } else if (event->type == NORM_RX_OBJECT_NEW &&
               (NormNodeGetId(event->sender) != conduit->sender ||
                NormObjectGetType(event->object) != NORM_OBJECT_DATA)) {
        NormObjectCancel(event->object);
    } else if (event->type == NORM_RX_OBJECT_COMPLETED &&
               NormObjectGetType(event->object) == NORM_OBJECT_DATA) {
        const char *bytes = NormDataAccessData(event->object);
        filter_receive(norm->station, conduit,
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
    station_wake(norm->station);
    take_events(norm);
    pump_send_some(norm->station);
}

struct norm *norm_create(struct event_base *events, const struct multicast_settings *settings,
                         struct station *station, struct error *error) {
    NormInstanceHandle instance = NormCreateInstance(false);
    if (instance == NORM_INSTANCE_INVALID) {
        fail(error, "cannot start NORM");
        return NULL;
    }
    struct norm *norm = memory_zeroed(1, sizeof *norm);
    *norm = (struct norm){
        .instance = instance, .station = station, .settings = *settings, .rate = settings->rate};
    list_init(&norm->conduits);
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

static bool start_sending(NormSessionHandle session, uint64_t rate) {
    NormSetTxRate(session, 8.0 * (double)rate);
    NormSetGrttEstimate(session, FIRST_ROUND_TRIP);
    NormSetGroupSize(session, NODES_MAX);
    NormSetTxCacheBounds(session, 2 * KEPT_BYTES_MAX, 1, OBJECTS_MAX);
    return NormStartSender(session, NormGetRandomSessionId(), CODING_BYTES, SEGMENT_BYTES,
                           BLOCK_SEGMENTS, PARITY_SEGMENTS, 0);
}

static bool start_receiving(NormSessionHandle session) {
    NormSetRxCacheLimit(session, OBJECTS_MAX);
    return NormStartReceiver(session, CODING_BYTES);
}

struct conduit *norm_open(struct norm *norm, uint32_t group, uint32_t sender, bool sends) {
    struct address address = address_from_ipv4(group);
    struct address_name name = address_name(&address);
    NormNodeId own = sends ? sender : 1 + randombytes_uniform(INT32_MAX);
    NormSessionHandle session =
        NormCreateSession(norm->instance, name.string, (UINT16)(norm->settings.port + 1), own);
    if (session == NORM_SESSION_INVALID)
        return NULL;
    /* Bound to its group, or it would get every channel on the port. */
    NormSetRxPortReuse(session, true, name.string, NULL, 0);
    NormSetMulticastInterface(session, norm->settings.interface);
    NormSetTTL(session, (unsigned char)norm->settings.ttl);
    NormSetTOS(session, LOWER_EFFORT);
    if (!(sends ? start_sending(session, norm->rate) : start_receiving(session))) {
        NormDestroySession(session);
        return NULL;
    }
    NormSetRxSocketBuffer(session, SOCKET_BYTES);
    struct conduit *conduit = memory_zeroed(1, sizeof *conduit);
    *conduit = (struct conduit){.norm = norm, .session = session, .sender = sender};
    NormSetUserData(session, conduit);
    list_append(&norm->conduits, &conduit->link);
    return conduit;
}

void norm_close(struct conduit *conduit) {
    NormDestroySession(conduit->session);
    LIST_EACH(kept, &conduit->norm->kept, struct kept, link)
        if (kept->conduit == conduit)
            forget(kept);
    list_remove(&conduit->link);
    free(conduit);
}

bool norm_is_ready(const struct norm *norm) {
    return norm->unsent_bytes < UNSENT_BYTES_MAX;
}

bool norm_send(struct conduit *conduit, struct builder bytes) {
    struct norm *norm = conduit->norm;
    NormObjectHandle object =
        NormDataEnqueue(conduit->session, bytes.data, (UINT32)bytes.len, NULL, 0);
    if (object == NORM_OBJECT_INVALID)
        return false;
    struct kept *kept = memory_zeroed(1, sizeof *kept);
    *kept = (struct kept){.conduit = conduit, .object = object, .bytes = bytes};
    NormObjectSetUserData(object, kept);
    list_append(&norm->kept, &kept->link);
    conduit->unsent++;
    conduit->kept++;
    norm->unsent_bytes += bytes.len;
    norm->kept_bytes += bytes.len;
    share_rate(norm);
    return true;
}

void norm_pace(struct norm *norm, uint64_t bytes_per_second, tick_t now) {
    norm->rate = bytes_per_second;
    norm->now = now;
    take_events(norm); /* so that none is about an object that is cancelled here */
    LIST_EACH(kept, &norm->kept, struct kept, link) {
        if (kept->sent_at == 0 ||
            (now - kept->sent_at < KEPT_FOR && norm->kept_bytes <= KEPT_BYTES_MAX))
            break;
        NormObjectCancel(kept->object);
        forget(kept);
    }
}
