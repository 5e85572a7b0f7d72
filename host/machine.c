#include "host/machine.h"

#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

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

struct fact path_of(const char *format, ...) {
    struct path path = PATH_FROM(format);
    struct fact fact;
    snprintf(fact.string, sizeof fact.string, "%.1023s", path.string);
    return fact;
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

/* A node's lines start with "Node N ". */
uint64_t meminfo_bytes(int node, const char *name) {
    FILE *file = node == ANY_NODE || node_count() == 1
                     ? open_fact("/proc/meminfo")
                     : open_fact(NUMA_NODES "node%d/meminfo", node);
    char line[256], label[64];
    uint64_t kibibytes = 0;
    snprintf(label, sizeof label, "%s:", name);
    while (file != NULL && fgets(line, sizeof line, file) != NULL) {
        const char *found = strstr(line, label);
        if (found != NULL && (found == line || found[-1] == ' '))
            kibibytes = strtoull(found + strlen(label), NULL, 10);
    }
    if (file != NULL)
        fclose(file);
    return kibibytes * KIB;
}

int node_count(void) {
    cpu_set_t online = cpus_in(fact_in(NUMA_NODES "online"));
    int count = NUMA_NODES_MAX;
    while (count > 1 && !CPU_ISSET(count - 1, &online))
        count--;
    return count;
}

struct fact cpus_near(int node) {
    return fact_in(NUMA_NODES "node%d/cpulist", node);
}

int node_of_cpu(unsigned cpu) {
    for (int node = node_count() - 1; node > 0; node--) {
        cpu_set_t cpus = cpus_in(cpus_near(node));
        if (CPU_ISSET(cpu, &cpus))
            return node;
    }
    return 0;
}

unsigned first_cpu(const cpu_set_t *cpus) {
    for (unsigned cpu = 0; cpu < CPU_SETSIZE; cpu++)
        if (CPU_ISSET(cpu, cpus))
            return cpu;
    return 0;
}
