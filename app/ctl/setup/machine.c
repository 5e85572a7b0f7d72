#include "app/ctl/setup/machine.h"

#include "app/ctl/setup/routes.h"

#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define LAYERS_MAX 8

struct path {
    char string[PATH_MAX];
};

static struct path rooted(const char *format, va_list arguments) {
    struct path path;
    int len = snprintf(path.string, PATH_MAX / 2, "%s",
                       getenv("UMBEL_ROOT") != NULL ? getenv("UMBEL_ROOT") : "");
    vsnprintf(path.string + min_of((size_t)len, PATH_MAX / 2), PATH_MAX / 2, format, arguments);
    return path;
}

#define PATH_FROM(format)                                  \
    ({                                                     \
        va_list arguments;                                 \
        va_start(arguments, format);                       \
        struct path formatted = rooted(format, arguments); \
        va_end(arguments);                                 \
        formatted;                                         \
    })

static FILE *open_fact(const char *format, ...) {
    struct path path = PATH_FROM(format);
    return fopen(path.string, "re");
}

struct fact fact_in(const char *format, ...) {
    struct path path = PATH_FROM(format);
    struct fact fact = {""};
    FILE *file = fopen(path.string, "re");
    if (file != NULL && fgets(fact.string, sizeof fact.string, file) != NULL)
        fact.string[strcspn(fact.string, "\n")] = '\0';
    if (file != NULL)
        fclose(file);
    return fact;
}

const char *last_part_of(const char *path) {
    return strrchr(path, '/') != NULL ? strrchr(path, '/') + 1 : path;
}

struct fact fact_linked(const char *format, ...) {
    struct path path = PATH_FROM(format);
    struct fact target = {""}, fact = {""};
    if (readlink(path.string, target.string, sizeof target.string - 1) > 0)
        snprintf(fact.string, sizeof fact.string, "%s", last_part_of(target.string));
    return fact;
}

size_t paths_matching(glob_t *found, const char *format, ...) {
    struct path pattern = PATH_FROM(format);
    glob_t own;
    size_t count = glob(pattern.string, 0, NULL, found != NULL ? found : &own) == 0
                       ? (found != NULL ? found : &own)->gl_pathc
                       : 0;
    if (found == NULL)
        globfree(&own);
    return count;
}

long number_in(struct fact fact) {
    char *end;
    long number = strtol(fact.string, &end, 10);
    return end != fact.string ? number : -1;
}

cpu_set_t cpus_in(struct fact fact) {
    cpu_set_t cpus;
    CPU_ZERO(&cpus);
    for (struct text rest = text_of(fact.string); rest.len > 0;) {
        struct text range = text_cut(&rest, ',');
        uint64_t first, last;
        if (!text_to_number(text_cut(&range, '-'), &first))
            continue;
        for (last = text_to_number(range, &last) ? last : first;
             first <= last && first < CPU_SETSIZE; first++)
            CPU_SET(first, &cpus);
    }
    return cpus;
}

uint64_t meminfo_bytes(const char *name) {
    FILE *file = open_fact("/proc/meminfo");
    char line[256];
    uint64_t kibibytes = 0;
    while (file != NULL && fgets(line, sizeof line, file) != NULL)
        if (text_starts(text_of(line), text_of(name)) && line[strlen(name)] == ':')
            kibibytes = strtoull(line + strlen(name) + 1, NULL, 10);
    if (file != NULL)
        fclose(file);
    return kibibytes * KIB;
}

static bool is_under_default(const char *interface, unsigned layers) {
    glob_t uppers;
    bool is_under = has_default_route(interface);
    size_t count = paths_matching(&uppers, "/sys/class/net/%s/upper_*", interface);
    for (size_t i = 0; i < count && layers > 0; i++)
        is_under |=
            is_under_default(last_part_of(uppers.gl_pathv[i]) + strlen("upper_"), layers - 1);
    globfree(&uppers);
    return is_under;
}

bool carries_default_route(const char *interface) {
    return interface[0] != '\0' && is_under_default(interface, LAYERS_MAX);
}

struct fact pci_address_of(const char *given) {
    struct fact address = {""};
    struct builder out = {.data = address.string, .capacity = sizeof address.string - 1};
    put(&out, strchr(given, ':') == strrchr(given, ':') ? TEXT("0000:") : TEXT(""));
    put_lower(&out, text_of(given));
    return address;
}

struct fact interface_on(const char *pci_address) {
    struct fact name = {""};
    glob_t found;
    /* A virtio NIC has one more level. */
    if (paths_matching(&found, "/sys/bus/pci/devices/%s/net/*", pci_address) > 0 ||
        paths_matching(&found, "/sys/bus/pci/devices/%s/virtio*/net/*", pci_address) > 0)
        snprintf(name.string, sizeof name.string, "%s", last_part_of(found.gl_pathv[0]));
    globfree(&found);
    return name;
}

bool nic_exists(const char *name, bool is_pci) {
    return paths_matching(NULL, is_pci ? "/sys/bus/pci/devices/%s" : "/sys/class/net/%s", name) ==
           1;
}

long nic_node(const char *name, bool is_pci) {
    return number_in(is_pci ? fact_in("/sys/bus/pci/devices/%s/numa_node", name)
                            : fact_in("/sys/class/net/%s/device/numa_node", name));
}

size_t queues_of(const char *interface) {
    return paths_matching(NULL, "/sys/class/net/%s/queues/rx-*", interface);
}

struct fact cpus_near(long node) {
    return fact_in("/sys/devices/system/node/node%ld/cpulist", node);
}
