/* What the NIC's program and the workers agree on: see docs/firmware.md. */
#pragma once

#include <linux/types.h>

#define HINT_MAGIC 0x4855 /* "UH" */
#define HINT_VERSION 1

/* It stands in front of every frame. Numbers are little-endian. */
struct __attribute__((packed, may_alias)) hint {
    __u16 magic;
    __u8 version;
    __u8 is_hashed; /* if not, all that follows is 0 */
    /* Where the URL's two parts are, from the frame's first byte. */
    __u16 authority_at, authority_len, path_at, path_len;
    __u32 zero;
    __u8 key[16];
};

/* The map `ports` has two bits for each port, in words of 64. */
enum port_use { PORT_FOR_HTTP = 1, PORT_FOR_ICP = 2 };
#define PORTS_PER_WORD 32
#define PORT_WORDS (65536 / PORTS_PER_WORD)

#define FIRMWARE_NAME "umbel_firmware"
