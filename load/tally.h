/* What a run counts, declared once for the table, the JSON and the help. */
#pragma once

#include "load/latencies.h"

#define FAULTS(X)                                                    \
    X(connect, "Connections that did not open")                      \
    X(timeout, "Responses not finished within --timeout")            \
    X(cut, "Responses that the server broke off, or never began")    \
    X(malformed, "Responses that were not HTTP, or had extra bytes") \
    X(status, "Responses whose status was not 2xx, or not --status") \
    X(field, "Responses that lacked the field in --expect")          \
    X(length, "Bodies of the wrong length")                          \
    X(content, "Bodies with wrong bytes")

#define AS_FAULT_ID(name, help) FAULT_##name,
enum fault { FAULTS(AS_FAULT_ID) FAULT_COUNT };
#define NO_FAULT FAULT_COUNT

struct tally {
    uint64_t sent, responses; /* `responses` are those that came whole, right or not */
    uint64_t h2_responses;
    uint64_t bytes;                /* of their heads and bodies */
    uint64_t connections, resumed; /* the second are those of them that resumed a TLS session */
    uint64_t unsent; /* due by the rate, and still waiting for a connection at the end */
    uint64_t origin_requests, origin_bytes; /* the second are of bodies */
    tick_t elapsed; /* from the start to the end, or to the last response if that is later */
    struct latencies latency;
};

static inline void tally_merge(struct tally *into, const struct tally *from) {
    into->sent += from->sent;
    into->responses += from->responses;
    into->h2_responses += from->h2_responses;
    into->bytes += from->bytes;
    into->connections += from->connections;
    into->resumed += from->resumed;
    into->unsent += from->unsent;
    into->origin_requests += from->origin_requests;
    into->origin_bytes += from->origin_bytes;
    into->elapsed = max_of(into->elapsed, from->elapsed);
    latencies_merge(&into->latency, &from->latency);
}
