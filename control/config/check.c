#include "control/config/check.h"

#include "cache/key/md5.h"
#include "control/log/pattern.h"
#include "control/replacement/partitions.h"

#include <sodium.h>
#include <sys/sysinfo.h>

#define MSS_CLAMP_MIN 536

uint64_t lasting_hash(struct text name) {
    uint64_t digest[2];
    crypto_generichash((uint8_t *)digest, sizeof digest, (const uint8_t *)name.data, name.len, NULL,
                       0);
    return digest[0] >> 1 | 1;
}

static bool finish_listener(struct settings *settings, uint32_t i, struct config_fault *fault) {
    struct listener *listener = &settings->listen.each[i];
    bool has_origin = listener->origin[0] != '\0';
    if (listener_on(settings, (uint16_t)listener->port) != listener)
        return fail(fault_at(fault, "listen.[%u].port", i),
                    "another listener already has this port");
    if (has_origin != (listener->mode == MODE_REVERSE))
        return fail(fault_at(fault, "listen.[%u].origin", i),
                    has_origin ? "only a listener with mode = \"reverse\" has an origin"
                               : "missing; a reverse listener needs \"HOST\" or \"HOST:PORT\"");
    if (listener->tls && listener->mode != MODE_SITES)
        return fail(fault_at(fault, "listen.[%u].tls", i),
                    "only a listener with mode = \"sites\" has certificates");
    if (listener->default_site[0] != '\0' && !listener->tls)
        return fail(fault_at(fault, "listen.[%u].default_site", i), "it needs tls = true");
    if ((listener->mode == MODE_HOST || listener->mode == MODE_SNI) &&
        settings->access.names.each.count == 0)
        return fail(fault_at(fault, "listen.[%u].mode", i),
                    "this mode serves only access.names, which is empty");
    return listener->mode != MODE_SITES || settings->sites.listed.count > 0 ||
           settings->sites_dir[0] != '\0' ||
           fail(fault_at(fault, "listen.[%u].mode", i), "this mode needs sites, or a sites_dir");
}

static bool finish_partitions(struct settings *settings, struct config_fault *fault) {
    struct partition_settings *each = settings->partitions.each;
    uint64_t quotas = 0;
    for (uint32_t i = 0; i < settings->partitions.count; i++) {
        struct error *error = fault_at(fault, "partitions.[%u].name", i);
        each[i].tag =
            (uint16_t)(1 + (lasting_hash(text_of(each[i].name)) >> 1) % PARTITION_TAG_MAX);
        if (strcmp(each[i].name, DEFAULT_PARTITION_NAME) == 0)
            return fail(error, "\"default\" is the partition of all that no rule places");
        for (const struct partition_settings *other = each; other < each + i; other++)
            if (other->tag == each[i].tag)
                return fail(error,
                            strcmp(other->name, each[i].name) == 0
                                ? "another partition is called \"%s\""
                                : "it has the same hash as \"%s\"; rename either",
                            other->name);
        quotas += each[i].quota;
        if (quotas > quotas_max(settings))
            return fail(fault_at(fault, "partitions.[%u].quota", i),
                        "the quotas add up to more than three quarters of cache.memory");
    }
    return true;
}

bool find_partition(const struct settings *settings, struct ruling *ruling) {
    for (uint32_t i = 0; i < settings->partitions.count; i++) {
        const struct partition_settings *partition = &settings->partitions.each[i];
        if (strcmp(partition->name, ruling->partition) == 0) {
            ruling->partition_tag = partition->tag;
            ruling->quota = partition->quota;
            return true;
        }
    }
    return ruling->partition[0] == '\0' || strcmp(ruling->partition, DEFAULT_PARTITION_NAME) == 0;
}

static bool finish_rule(struct settings *settings, uint32_t i, struct config_fault *fault) {
    struct rule *rule = rule_at(&settings->rules, i);
    struct ruling *ruling = &rule->ruling;
    if (!find_partition(settings, ruling))
        return fail(fault_at(fault, "rules.[%u].partition", i),
                    "none of the partitions is called \"%s\"", ruling->partition);
    bool any_host = host_matches_any(rule_hosts(rule), rule->hosts.count, TEXT("?"));
    if (ruling->group[0] != '\0' && any_host)
        return fail(fault_at(fault, "rules.[%u].group", i),
                    "a group needs hosts to be named, as each can plant objects for the others");
    if (ruling->action != ACTION_CACHE && (merges_urls(ruling) || ruling->partition[0] != '\0' ||
                                           ruling->lifetime + ruling->max_lifetime != 0))
        return fail(fault_at(fault, "rules.[%u].action", i),
                    "a rule that does not cache takes only hosts and path");
    return (ruling->lifetime % SECOND == 0 && ruling->max_lifetime % SECOND == 0) ||
           fail(fault_at(fault, "rules.[%u]", i), "expected lifetimes in whole seconds");
}

static bool check_disks(const struct settings *settings, struct config_fault *fault) {
    const struct disk_settings *each = settings->disk.each;
    for (uint32_t i = 0; i < settings->disk.count; i++) {
        if (has_repeat(each, i + 1, sizeof *each, sizeof each->path))
            return fail(fault_at(fault, "disk.[%u].path", i), "another disk has this path");
        if (each[i].size != 0 && each[i].size < DISK_BYTES_MIN)
            return fail(fault_at(fault, "disk.[%u].size", i), "expected at least 16M");
    }
    if (settings->cache.disk_index != 0 && settings->cache.disk_index < MIB)
        return fail(fault_at(fault, "cache.disk_index", 0), "expected 0, or at least 1M");
    return settings->disk.count == 0 || settings->cache.memory >= 8 * MIB ||
           fail(fault_at(fault, "cache.memory", 0),
                "expected at least 8M, to read from disks into");
}

static bool check_acme(const struct settings *settings, struct config_fault *fault) {
    struct text account = text_of(settings->tls.acme_account);
    return account.len == 0 || (account.len == 43 && is_base64url(account)) ||
           fail(
               fault_at(fault, "tls.acme_account", 0),
               "expected the thumbprint of the account's key, which is 43 characters of base64url");
}

static bool check_cores(const struct core_list *cores, struct error *error) {
    for (uint32_t i = 0; i < cores->count; i++) {
        if (cores->each[i] >= get_nprocs_conf())
            return fail(error, "expected CPUs from 0 to %d, which this machine has, but found %u",
                        get_nprocs_conf() - 1, cores->each[i]);
        if (has_repeat(cores->each, i + 1, sizeof *cores->each, sizeof *cores->each))
            return fail(error, "CPU %u is listed twice", cores->each[i]);
    }
    return true;
}

bool settings_finish(struct settings *settings, struct config_fault *fault) {
    for (uint32_t i = 0; i < settings->ports.count; i++)
        if (!finish_port(settings, i, fault))
            return false;
    for (uint32_t i = 0; i < settings->listen.count; i++)
        if (!finish_listener(settings, i, fault))
            return false;
    if (!finish_partitions(settings, fault) || !finish_pool(settings, fault) ||
        !check_peers(settings, fault) || !check_disks(settings, fault) ||
        !check_community(settings, fault) || !check_multicast(settings, fault) ||
        !check_routing(settings, fault) || !check_overlay(settings, fault) ||
        !check_service(settings, fault) || !check_acme(settings, fault))
        return false;
    for (uint32_t i = 0; i < settings->rules.each.count; i++)
        if (!finish_rule(settings, i, fault))
            return false;
    if (!log_pattern_check(text_of(settings->log.pattern), fault_at(fault, "log.pattern", 0)) ||
        !check_cores(&settings->workers.cores, fault_at(fault, "workers.cores", 0)))
        return false;
    if (settings->cache.memory % MIB != 0 ||
        settings->cache.memory / MIB < settings->workers.cores.count)
        return fail(fault_at(fault, "cache.memory", 0),
                    "expected whole MiB, and at least one for each worker");
    if (settings->cache.max_object > settings->cache.memory && settings->disk.count == 0)
        return fail(fault_at(fault, "cache.max_object", 0),
                    "expected no more than cache.memory, unless there is a disk");
    if (settings->tcp.mss_clamp != 0 && settings->tcp.mss_clamp < MSS_CLAMP_MIN)
        return fail(fault_at(fault, "tcp.mss_clamp", 0), "expected 0, or at least %u",
                    MSS_CLAMP_MIN);
    if (settings->hashing.engine == MD5_ISAL && !md5_supported(MD5_ISAL))
        return fail(fault_at(fault, "hashing.engine", 0),
                    "this umbeld was built without ISA-L crypto");
    return settings->hashing.engine == MD5_NIC || md5_supported(settings->hashing.engine) ||
           fail(fault_at(fault, "hashing.engine", 0),
                "this CPU lacks %s; \"auto\" takes the best it has",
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
