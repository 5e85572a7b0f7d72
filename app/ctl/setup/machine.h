/* What /sys and /proc say of this machine. Nothing here changes it. For tests, UMBEL_ROOT names a
 * directory that stands in for /. */
#pragma once

#include "cache/base/text.h"

#include <glob.h>
#include <sched.h>

struct fact {
    char string[1024]; /* empty if there is none */
};

/* Each takes a path as printf() would. */
struct fact fact_in(const char *format, ...) PRINTF_LIKE(1);     /* a file's first line */
struct fact fact_linked(const char *format, ...) PRINTF_LIKE(1); /* the last part of a link */
size_t paths_matching(glob_t *found, const char *format, ...)
    PRINTF_LIKE(2); /* `found` is optional */

/* The last part of a path that paths_matching() has found. */
const char *last_part_of(const char *path);

/* -1 if it is no number. */
long number_in(struct fact fact);

/* From a list such as "1-3,8". */
cpu_set_t cpus_in(struct fact fact);

uint64_t meminfo_bytes(const char *name);

/* Also through a bond, a bridge or a VLAN above it. */
bool carries_default_route(const char *interface);

/* With its domain. */
struct fact pci_address_of(const char *given);

/* The kernel's interface on that PCI device; empty if it has none. */
struct fact interface_on(const char *pci_address);

/* Of a PCI address with its domain, or else of an interface. The node is -1 if it has none. */
bool nic_exists(const char *name, bool is_pci);
long nic_node(const char *name, bool is_pci);

size_t queues_of(const char *interface);

/* The list of a NUMA node's CPUs. */
struct fact cpus_near(long node);
