#include "dataplane/proxy/transaction/acme.h"

#include "dataplane/proxy/transaction/respond.h"

#define CHALLENGE_PATH "/.well-known/acme-challenge/"
#define TOKEN_MAX 128

bool is_acme_challenge(const struct request *request) {
    return request->site != NULL && request->site->acme && request->http.method <= METHOD_HEAD &&
           text_starts(request->http.url.path, TEXT(CHALLENGE_PATH));
}

enum step answer_acme_challenge(struct transaction *transaction) {
    const struct request *request = transaction->request;
    const char *account = request->settings->tls.acme_account;
    struct text token = text_after(request->http.url.path, strlen(CHALLENGE_PATH));
    char room[TOKEN_MAX + sizeof request->settings->tls.acme_account + 1];
    struct builder body = BUILDER_ON(room);
    if (account[0] == '\0')
        return refuse(transaction, 404, "tls.acme_account is not set");
    if (token.len > TOKEN_MAX || !is_base64url(token))
        return refuse(transaction, 404, "that is not an ACME token");
    put_format(&body, "%.*s.%s", TEXT_ARGS(token), account);
    transaction->proxy->stats->acme_challenges++;
    return respond_with_text(transaction, 200, built(&body));
}
