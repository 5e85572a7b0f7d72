/* Getting from OpenSSL what a worker needs to take a connection over after its handshake. */
#pragma once

#include "cache/arena/handshakes.h"

#include <openssl/ssl.h>

/* What OpenSSL tells only while a TLS 1.3 handshake runs. Starts zeroed. */
struct noted_secrets {
    uint8_t client[48], server[48];
    unsigned count;
    bool has_sent_finished;
    uint64_t records_since; /* which were tickets, sealed with the traffic secret */
};

/* For the callbacks of the key log, and of messages. */
void secrets_note_line(struct noted_secrets *noted, const char *line);
void secrets_note_sent(struct noted_secrets *noted, int content_type, struct text message);

bool secrets_export(SSL *ssl, const struct noted_secrets *noted, struct tls_session *session);
