/* The sessions that we may resume with origins. Thread: one. */
#pragma once

#include "cache/arena/handshakes.h"

#include <openssl/ssl.h>

/* Stands for one server, under one name, checked against one edition of the files. */
struct session_scope {
    uint8_t hash[24];
};

/* Starts zeroed. A new session takes the place of any other that has its bucket. */
struct origin_sessions {
    struct origin_session {
        struct session_scope scope;
        SSL_SESSION *session;
        wall_t trusted_until;
    } each[4096];
};

struct session_scope session_scope_of(const struct handshake_order *order);

/* Before a handshake. */
void sessions_offer(struct origin_sessions *all, const struct session_scope *scope, SSL *ssl,
                    wall_t now);

/* After one, or after a ticket has come. */
void sessions_keep(struct origin_sessions *all, const struct session_scope *scope, const SSL *ssl,
                   wall_t now);

/* Frees, and so wipes, those that are no longer trusted then. */
void sessions_sweep(struct origin_sessions *all, wall_t now);
