/* umbeld --probe, by which `doctor` and `init` learn what only DPDK's driver knows of a NIC. */
#pragma once

/* `nic` is a PCI address, with any options after a comma. The NIC is not started. Prints either
 * `limits`, or `error` and `lacks_driver`, and returns the exit status. */
int print_probe(const char *nic);
