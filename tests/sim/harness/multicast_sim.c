#include "tests/sim/harness/multicast_sim.h"

#include <stdlib.h>

#define STEP (10 * MILLISECOND)
#define OF_BOTH "trust = { identity = \"/none\"; }; multicast = { interface = \"none\"; "

struct channel_session {
    struct radio *radio;
};

static struct radio *radio_of(struct multicast_transport *transport) {
    return CONTAINER_OF(transport, struct radio, transport);
}

static void announce(struct multicast_transport *transport, struct text bytes) {
    struct multicast_sim *air = radio_of(transport)->air;
    bool is_pumps = transport == &air->pump.transport;
    if (is_pumps) {
        air->announcement = BUILDER_ON(air->announcement_room);
        put(&air->announcement, bytes);
    }
    multicast_hear((is_pumps ? air->filter : air->pump).node, bytes, 8);
}

static struct channel_session *open_session(struct multicast_transport *transport,
                                            struct channel_end end) {
    struct radio *radio = radio_of(transport);
    (void)end;
    radio->session = memory_zeroed(1, sizeof *radio->session);
    radio->session->radio = radio;
    return radio->session;
}

static void close_session(struct channel_session *session) {
    if (session->radio->session == session)
        session->radio->session = NULL;
    free(session);
}

static bool is_ready(const struct channel_session *session, uint64_t bytes) {
    (void)bytes;
    return session != NULL;
}

static bool send_push(struct channel_session *session, struct builder bytes) {
    struct multicast_sim *air = session->radio->air;
    free(air->push.data);
    air->push = bytes;
    if (!air->holds_pushes && air->filter.session != NULL)
        intake_receive(air->filter.node, air->filter.session, built(&bytes));
    return true;
}

static void pace(struct multicast_transport *transport, uint64_t bytes_per_second, tick_t now) {
    (void)now;
    radio_of(transport)->pace = bytes_per_second;
}

static void destroy(struct multicast_transport *transport) {
    (void)transport;
}

static void start_radio(struct multicast_sim *air, struct radio *radio, const char *name,
                        const char *config) {
    struct key_pair authority = key_pair_from(&(struct key_seed){{1}});
    *radio =
        (struct radio){{announce, open_session, close_session, is_ready, send_push, pace, destroy},
                       air,
                       sim_start(&(struct sim_config){.more = config}),
                       .node = memory_zeroed(1, sizeof(struct multicast_node))};
    struct multicast_node *node = radio->node;
    node->reclaimer = &radio->sim->reclaimer;
    node->settings = &radio->sim->settings;
    node->now = radio->sim->now;
    node->wall = sim_wall(radio->sim);
    node->credentials.identity = identity_issue(name, &authority);
    node->credentials.keys = key_pair_from(&node->credentials.identity.seed);
    multicast_start(node, &radio->transport);
}

struct multicast_sim *multicast_sim_start(const char *more) {
    struct multicast_sim *air = memory_zeroed(1, sizeof *air);
    char config[1024] = "";
    put_format(&BUILDER_ON(config),
               OF_BOTH "filter = true; tuned = [ \"" LIVE "\" ];"
                       "pumps = ( { name = \"pump\"; hosts = [ \"origin.test\" ]; } ); }; %s",
               more);
    start_radio(air, &air->pump, "pump", OF_BOTH "pump = true; channels = [ \"" LIVE "\" ]; };");
    start_radio(air, &air->filter, "filter", config);
    multicast_sim_advance(air, 2 * SECOND);
    return air;
}

void multicast_sim_advance(struct multicast_sim *air, tick_t span) {
    air->now = max_of(air->pump.sim->now, air->filter.sim->now);
    for (tick_t until = air->now + span; air->now < until;) {
        air->now += STEP;
        sim_advance(air->pump.sim, air->now - air->pump.sim->now);
        sim_advance(air->filter.sim, air->now - air->filter.sim->now);
        multicast_tick(air->filter.node, air->now, sim_wall(air->filter.sim));
        multicast_tick(air->pump.node, air->now, sim_wall(air->pump.sim));
    }
}

void multicast_sim_deliver(struct multicast_sim *air, struct text push) {
    intake_receive(air->filter.node, air->filter.session, push);
    multicast_sim_advance(air, 100 * MILLISECOND);
}

static void radio_finish(struct radio *radio) {
    multicast_stop(radio->node);
    free(radio->node);
    sim_finish(radio->sim);
}

void multicast_sim_finish(struct multicast_sim *air) {
    radio_finish(&air->pump);
    radio_finish(&air->filter);
    free(air->push.data);
    free(air);
}
