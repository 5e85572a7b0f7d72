/* Between the control plane and umbel-dht: one struct in each message of a SOCK_SEQPACKET pair,
 * which is the program's standard input. The first message is a greeting. */
#pragma once

#include "control/overlay/dht.h"

/* Raise it with any change here. After an upgrade, an old umbeld may start a new program. */
#define DHT_WIRE_VERSION 1
#define DHT_OPERATIONS_MAX 4096
#define DHT_PULSE_EVERY SECOND

struct dht_greeting {
    uint32_t version;
    struct dht_setup setup;
};

/* A request is answered by any number of values, and then by DHT_ENDED. */
enum dht_message_kind { DHT_GET, DHT_PUT, DHT_PING, DHT_VALUE, DHT_ENDED, DHT_TOPIC, DHT_PULSE };

struct dht_message {
    uint32_t kind;
    uint32_t operation; /* chosen by the control plane, below DHT_OPERATIONS_MAX */
    uint8_t succeeded;
    struct group_name name;
    struct endpoint node;
    char value[DHT_VALUE_MAX]; /* only the used part is sent */
};

#define DHT_HEADER_BYTES offsetof(struct dht_message, value)
