#include "control/config/check.h"

#include "cache/key/md5.h"

#include <net/if.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/sysinfo.h>

/* Names the key at fault, and gives the error to fill in. */
static struct error *at(struct config_fault *fault, const char *format, uint32_t index) {
    snprintf(fault->key, sizeof fault->key, format, index);
    return &fault->error;
}

static bool check_device(const struct settings *settings, uint32_t i, struct config_fault *fault) {
    const struct port_settings *port = &settings->ports.each[i];
    struct error *error = at(fault, "ports.[%u].device", i);
    bool is_interface = port->driver != DRIVER_PCI && port->driver != DRIVER_MEMIF;
    if (is_interface && strlen(port->device) >= IF_NAMESIZE)
        return fail(error, "expected an interface name, which has at most %d bytes",
                    IF_NAMESIZE - 1);
    if (port->driver == DRIVER_PCI &&
        (port->device[strspn(port->device, "0123456789abcdefABCDEF:.")] != '\0' ||
         strchr(port->device, ':') == NULL))
        return fail(error, "expected a PCI address such as \"0000:3b:00.0\"");
    for (uint32_t other = 0; other < i; other++)
        if (strcmp(settings->ports.each[other].device, port->device) == 0)
            return fail(error, "another port already has this device");
    return true;
}

static bool check_gateway(const struct port_settings *port, uint32_t number, struct error *error) {
    const struct address *gateway = &port->gateways[number];
    if (!prefixes_contain(port->addresses, port->address_count, gateway))
        return fail(error, "%s is on none of this port's networks", address_name(gateway).string);
    for (uint32_t i = 0; i < port->address_count; i++)
        if (address_equal(&port->addresses[i].address, gateway))
            return fail(error, "%s is this port's own address", address_name(gateway).string);
    if (number > 0 && address_is_ipv4(gateway) == address_is_ipv4(&port->gateways[0]))
        return fail(error, "expected at most one gateway of each address family");
    return true;
}

static bool check_port(const struct settings *settings, uint32_t i, struct config_fault *fault) {
    const struct port_settings *port = &settings->ports.each[i];
    if (!check_device(settings, i, fault))
        return false;
    for (uint32_t a = 0; a < port->address_count; a++)
        if (!address_is_ipv4(&port->addresses[a].address))
            return fail(at(fault, "ports.[%u].addresses", i), "this release speaks only IPv4");
    for (uint32_t g = 0; g < port->gateway_count; g++)
        if (!check_gateway(port, g, at(fault, "ports.[%u].gateways", i)))
            return false;
    return true;
}

/* Kept arenas hold realms, so this must give the same number in every release. */
static uint64_t realm_of(const char *origin) {
    uint64_t digest[2];
    crypto_generichash((uint8_t *)digest, sizeof digest, (const uint8_t *)origin, strlen(origin),
                       NULL, 0);
    return digest[0] >> 1 | 1;
}

static bool finish_listener(struct settings *settings, uint32_t i, struct config_fault *fault) {
    struct listener *listener = &settings->listen.each[i];
    bool has_origin = listener->origin[0] != '\0';
    if (listener_on(settings, (uint16_t)listener->port) != listener)
        return fail(at(fault, "listen.[%u].port", i), "another listener already has this port");
    if (has_origin != (listener->mode == MODE_REVERSE))
        return fail(at(fault, "listen.[%u].origin", i),
                    has_origin ? "only a listener with mode = \"reverse\" has an origin"
                               : "missing; a reverse listener needs \"HOST\" or \"HOST:PORT\"");
    listener->realm = has_origin ? realm_of(listener->origin) : 0;
    return true;
}

static bool check_cores(const struct core_list *cores, struct error *error) {
    for (uint32_t i = 0; i < cores->count; i++) {
        if (cores->each[i] >= get_nprocs_conf())
            return fail(error, "expected CPUs from 0 to %d, which this machine has, but found %u",
                        get_nprocs_conf() - 1, cores->each[i]);
        for (uint32_t other = 0; other < i; other++)
            if (cores->each[other] == cores->each[i])
                return fail(error, "CPU %u is listed twice", cores->each[i]);
    }
    return true;
}

bool settings_finish(struct settings *settings, struct config_fault *fault) {
    for (uint32_t i = 0; i < settings->ports.count; i++)
        if (!check_port(settings, i, fault))
            return false;
    for (uint32_t i = 0; i < settings->listen.count; i++)
        if (!finish_listener(settings, i, fault))
            return false;
    if (!check_cores(&settings->workers.cores, at(fault, "workers.cores", 0)))
        return false;
    if (settings->cache.memory % MIB != 0 ||
        settings->cache.memory / MIB < settings->workers.cores.count)
        return fail(at(fault, "cache.memory", 0),
                    "expected whole MiB, and at least one for each worker");
    if (settings->cache.max_object > settings->cache.memory)
        return fail(at(fault, "cache.max_object", 0), "expected no more than cache.memory");
    return md5_supported(settings->hashing.engine) ||
           fail(at(fault, "hashing.engine", 0), "this CPU lacks %s; \"auto\" takes the best it has",
                md5_engine_names[settings->hashing.engine]);
}

const struct config_key *settings_needing_restart(const struct settings *a,
                                                  const struct settings *b) {
    for (const struct config_key *key = config_keys; key->name != NULL; key++) {
        size_t size = key->size * max_of(key->capacity, 1);
        if (!key->live && (memcmp(key_item(key, a, 0), key_item(key, b, 0), size) != 0 ||
                           (key->capacity > 0 && *key_count(key, a) != *key_count(key, b))))
            return key;
    }
    return NULL;
}
