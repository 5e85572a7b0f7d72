/* The NIC's program on an af_xdp port. DPDK attaches it, and detaches it when the port closes.
 * Thread: the data plane's first. */
#pragma once

#include "cache/arena/arena.h"

/* Zeroed if the port has none. */
struct firmware {
    char path[256]; /* for DPDK to load */
    enum firmware_place place;
    int ports_map;  /* -1 if the program has none */
    uint64_t *told; /* what that holds */
};

/* DPDK will not replace a program, so this takes off one that a crashed data plane has left and
 * that would be in the way. */
void firmware_clear_remains(const char *interface, bool wants_firmware);

/* Loads and attaches it once on trial, as DPDK would not say why that failed, nor start without.
 * `program` is a path, or "" for our own. */
bool firmware_prepare(struct firmware *firmware, const char *interface, const char *program,
                      struct error *error);

/* Once DPDK has attached it. */
void firmware_adopt(struct firmware *firmware, const char *interface);

/* Tells it which ports' requests to hash: none, unless `hashes`. */
void firmware_follow(struct firmware *firmware, const struct settings *settings, bool hashes);
