#include "dataplane/port/port_set.h"

#include "cache/base/clock.h"
#include "dataplane/port/eal.h"
#include "dataplane/port/host_tap.h"
#include "dataplane/port/offload.h"

#include <rte_memory.h>
#include <sodium.h>

static bool open_port(struct port_set *set, uint32_t number, struct payload_memory memory,
                      struct error *error) {
    const struct port_settings *own = &set->settings->ports.each[number];
    uint16_t queues = (uint16_t)set->settings->workers.cores.count;
    struct port *port = &set->ports[number];
    if (own->carrier != number)
        return true;
    if (!port_open(port, set->settings, number, error))
        return false;
    port_map(port, &own->device, memory.start, memory.size);
    set->has_rss = set->has_rss || offloads_read_rss(port, queues, &set->rss);
    for (uint16_t queue = 0; queue < queues; queue++)
        if (!sender_init(&set->senders[queue][number], port, queue, error))
            return false;
    return true;
}

bool port_set_open(struct port_set *set, const struct settings *settings, bool is_restart,
                   struct payload_memory memory, struct error *error) {
    set->settings = settings;
    randombytes_buf(&set->flow_seed, sizeof set->flow_seed);
    if (!eal_start(settings, is_restart, error))
        return false;
    if (rte_extmem_register(memory.start, memory.size, NULL, 0, memory.page_size) != 0)
        memory.start = NULL;
    bool opened = handoff_init(&set->handoff, settings->workers.cores.count, error);
    for (uint32_t i = 0; opened && i < settings->ports.count; i++)
        opened = open_port(set, i, memory, error);
    if (opened && settings->host.device[0] != '\0')
        opened = (set->host = host_tap_start(settings->host.device, &set->ports[0],
                                             settings->workers.cores.count, error)) != NULL;
    if (!opened)
        port_set_close(set);
    return opened;
}

void port_set_close(struct port_set *set) {
    for (uint32_t i = 0; i < set->settings->ports.count; i++)
        port_close(&set->ports[i]);
    eal_stop();
}

struct stack_setup port_set_join(struct port_set *set, uint32_t number, struct stats *stats) {
    for (size_t i = 0; i < PORTS_MAX; i++) {
        set->senders[number][i].stats = stats;
        set->carriers[number][i] = &set->senders[number][i].carrier;
    }
    struct stack_setup setup = {
        .number = number,
        .count = set->settings->workers.cores.count,
        .carriers = set->carriers[number],
        .flow_seed = set->flow_seed,
        .rss = set->has_rss ? &set->rss : NULL,
        .host = set->host,
        .now = clock_ticks(),
        .wall = clock_wall(),
    };
    randombytes_buf(setup.secret, sizeof setup.secret);
    return setup;
}
