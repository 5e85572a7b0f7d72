/* status, stats and holdings. */
#include "cache/base/clock.h"
#include "cache/key/md5.h"
#include "control/cli/handlers.h"
#include "control/cli/port_limits.h"

#include <unistd.h>

static json_t *child_json(const struct child_status *child) {
    return json_pack("{si si sb}", "pid", load_relaxed(&child->pid), "restarts",
                     load_relaxed(&child->restarts), "ready", load_relaxed(&child->ready));
}

static json_t *reason_json(const char reason[REASON_BYTES]) {
    return reason[0] != '\0' ? json_text((struct text){reason, strnlen(reason, REASON_BYTES)})
                             : json_null();
}

static json_t *port_json(const struct port_settings *port, const struct port_status *status) {
    json_t *addresses = json_array();
    for (uint32_t i = 0; i < port->address_count; i++)
        json_array_append_new(addresses, json_string(prefix_name(&port->addresses[i]).string));
    static const char *const places[] = {NULL, "kernel, on the host", "driver, on the host", "nic"};
    const uint8_t *mac = status->mac;
    return json_pack(
        "{so ss si so so si sb sb so sb sb so sb ss? so}", "device",
        json_text(text_of(port->device.name)), "driver", driver_names[port->device.driver], "vlan",
        (int)port->vlan, "addresses", addresses, "mac",
        json_sprintf("%02x:%02x:%02x:%02x:%02x:%02x", mac[0], mac[1], mac[2], mac[3], mac[4],
                     mac[5]),
        "mtu", status->mtu, "up", status->up, "zero_copy", status->zero_copy, "why_no_zero_copy",
        reason_json(status->why_no_zero_copy), "checksum_offload", status->checksum_offload, "tso",
        status->tso, "why_no_tso", reason_json(status->why_no_tso), "rss", status->rss, "firmware",
        places[status->firmware], "limits", port_limits_json(status->limits));
}

static json_t *cache_json(const struct control *control) {
    const struct inventory *inventory = &control->reclaimer.inventory;
    int disks_out = 0;
    VOLUME_EACH(volume, &control->tier)
        disks_out += volume->configured && volume->trouble.message[0] != '\0';
    return json_pack("{sI sI sI sb si si}", "memory_bytes",
                     (json_int_t)control->settings.cache.memory, "used_bytes",
                     (json_int_t)inventory->pages.live, "objects", (json_int_t)inventory->objects,
                     "hugepages", control->arena.shared->on_hugepages, "disks",
                     (int)control->settings.disk.count, "disks_out", disks_out);
}

static bool uses_hints(const struct control *control) {
    const struct shared_state *shared = control->arena.shared;
    return control->settings.hashing.engine == MD5_NIC && has_firmware(shared) &&
           !load_relaxed(&shared->hints_distrusted);
}

static json_t *offload_fault(const struct control *control) {
    const struct shared_state *shared = control->arena.shared;
    struct error fault;
    if (ARENA_STAT(&control->arena, hints_missing) > 0)
        return json_string(HEADER_FAULT);
    if (load_relaxed(&shared->hints_distrusted))
        return json_string("the NIC has given a wrong key");
    for (size_t i = 0; i < PORTS_MAX; i++) {
        if (shared->ports[i].firmware_fault[0] == '\0')
            continue;
        fail(&fault, "port %s: %s", control->settings.ports.each[i].device.name,
             shared->ports[i].firmware_fault);
        return json_trouble(&fault);
    }
    return json_null();
}

static json_t *offload_json(const struct control *control) {
    const struct arena *arena = &control->arena;
    if (control->settings.hashing.engine != MD5_NIC)
        return json_null();
    uint64_t used = excess(ARENA_STAT(arena, hints_used), ARENA_STAT(arena, hints_wrong)),
             all = ARENA_STAT(arena, requests) + ARENA_STAT(arena, icp_queries);
    return json_pack("{so sI so}", "hashed_share",
                     json_ratio((double)used / (double)max_of(max_of(all, used), 1)), "mismatches",
                     JSON_STAT(arena, hints_wrong), "fault", offload_fault(control));
}

json_t *handle_status(struct control *control, const struct text arguments[], struct error *error) {
    (void)arguments, (void)error;
    const struct settings *settings = &control->settings;
    const struct shared_state *shared = control->arena.shared;
    json_t *ports = json_array();
    for (uint32_t i = 0; i < settings->ports.count; i++)
        json_array_append_new(ports, port_json(&settings->ports.each[i],
                                               &shared->ports[settings->ports.each[i].carrier]));
    bool ready = load_acquire(&shared->dataplane.ready) && shared->control.ready &&
                 !may_lack_purges(&control->arena, settings);
    return json_pack(
        "{ss sb sb so ss sI si so so so si ss ss so so so}", "name", settings->name, "ready", ready,
        "draining", load_relaxed(&shared->is_draining), "announced",
        settings->service.beacon[0] != '\0' ? json_boolean(load_relaxed(&shared->is_announced))
                                            : json_null(),
        "version", UMBEL_VERSION, "uptime_seconds",
        (json_int_t)((clock_ticks() - shared->started) / SECOND), "pid", getppid(), "dataplane",
        child_json(&shared->dataplane), "control", child_json(&shared->control), "handshakes",
        shared->wants_handshakes ? child_json(&shared->handshake_service) : json_null(), "workers",
        control->arena.worker_count, "poll", poll_names[settings->workers.poll], "hashing",
        md5_engine_names[uses_hints(control) ? MD5_NIC : md5_resolve(settings->hashing.engine)],
        "offload", offload_json(control), "cache", cache_json(control), "ports", ports);
}

json_t *handle_stats(struct control *control, const struct text arguments[], struct error *error) {
    (void)arguments, (void)error;
    reclaimer_tick(&control->reclaimer,
                   clock_ticks()); /* so that what a client has just been sent is counted */
    json_t *stats = json_object();
    for (size_t i = 0; i < STAT_COUNT; i++)
        json_object_set_new(stats, stat_table[i].name,
                            json_integer((json_int_t)arena_stat(&control->arena, &stat_table[i])));
    return stats;
}

/* For finding leaks. At rest, a thread area pins only the page that it is writing to. */
json_t *handle_holdings(struct control *control, const struct text arguments[],
                        struct error *error) {
    (void)arguments, (void)error;
    json_int_t pins = 0, holds = 0;
    for (uint32_t i = 0; i < arena_thread_count(&control->arena); i++) {
        const struct thread_area *area = arena_thread_area(&control->arena, i);
        for (uint32_t page = 0; page < control->arena.page_count; page++)
            pins += load_relaxed(&area->pins[page]);
        for (const struct hold *hold = area->holds; hold < area->holds + THREAD_HOLDS; hold++)
            holds += hold->readers + hold->fillers + hold->sparse_readers + hold->slice_readers;
    }
    return json_pack("{sI sI si}", "pins", pins, "holds", holds, "lanes",
                     arena_thread_count(&control->arena));
}
