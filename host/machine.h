/* What /sys and /proc say of this machine. Nothing here changes it. For tests, UMBEL_ROOT names a
 * directory that stands in for /. */
#pragma once

#include "cache/base/text.h"

#include <glob.h>
#include <sched.h>

#define NUMA_NODES "/sys/devices/system/node/"
#define NUMA_NODES_MAX 32
#define ANY_NODE (-1)

struct fact {
    char string[1024]; /* empty if there is none */
};

/* Each takes a path as printf() would. */
struct fact fact_in(const char *format, ...) PRINTF_LIKE(1);     /* a file's first line */
struct fact fact_linked(const char *format, ...) PRINTF_LIKE(1); /* the last part of a link */
struct fact path_of(const char *format, ...) PRINTF_LIKE(1);     /* the path, under UMBEL_ROOT */
size_t paths_matching(glob_t *found, const char *format, ...)
    PRINTF_LIKE(2); /* `found` is optional */

/* The last part of a path that paths_matching() has found. */
const char *last_part_of(const char *path);

/* -1 if it is no number. */
long number_in(struct fact fact);

/* From a list such as "1-3,8". */
cpu_set_t cpus_in(struct fact fact);

/* 0 if the set is empty. */
unsigned first_cpu(const cpu_set_t *cpus);

/* Of one NUMA node, or with ANY_NODE of the machine. 0 if there is no such line. */
uint64_t meminfo_bytes(int node, const char *name);

/* One more than the highest node's number. A kernel without NUMA has only node 0. */
int node_count(void);
int node_of_cpu(unsigned cpu);

/* The list of a NUMA node's CPUs. */
struct fact cpus_near(int node);
