#include "app/ctl/ask.h"
#include "app/ctl/print/result.h"

bool purge_is_understood(const struct invocation *invocation, struct error *error) {
    bool is_of_site = invocation->tag != NULL || invocation->all;
    if ((invocation->word_count > 1) + (invocation->tag != NULL) + invocation->all != 1)
        return fail(error,
                    "purge takes URL, or --site NAME with one of a URL, --tag TAG and --all");
    if (is_of_site && invocation->site == NULL)
        return fail(error, "--tag and --all need --site NAME");
    if (invocation->site != NULL && strpbrk(invocation->site, "* \t") != NULL)
        return fail(error, "--site takes the name of one site");
    return invocation->tag == NULL || strpbrk(invocation->tag, "* \t") == NULL ||
           fail(error, "--tag takes one whole tag, with no * or space");
}

static bool ask_to_purge(const struct invocation *invocation, const char *const words[], int count,
                         struct error *error) {
    json_t *result = ask(invocation->socket, words, count, error);
    if (result == NULL)
        return false;
    print_result(COMMAND_purge, result, invocation->json);
    fflush(stdout);
    size_t unconfirmed = json_array_size(json_object_get(result, "unconfirmed"));
    json_decref(result);
    if (unconfirmed > 0)
        log_line("it is purged here, but %zu of those that were told did not confirm it",
                 unconfirmed);
    error->message[0] = '\0'; /* so that the result is all of the output */
    return unconfirmed == 0;
}

static bool purge_site(const struct invocation *invocation, struct error *error) {
    char how[16];
    snprintf(how, sizeof how, "%s-%s", invocation->soft ? "soft" : "hard",
             invocation->all           ? "all"
             : invocation->tag != NULL ? "tag"
                                       : "url");
    const char *words[] = {invocation->everywhere ? "purge_site_everywhere" : "purge_site",
                           invocation->site != NULL ? invocation->site : "*", how,
                           invocation->word_count > 1 ? invocation->words[1] : invocation->tag};
    return ask_to_purge(invocation, words, invocation->all ? 3 : 4, error);
}

bool purge(const struct invocation *invocation, struct error *error) {
    if (invocation->site != NULL || invocation->soft)
        return purge_site(invocation, error);
    const char *words[] = {invocation->everywhere ? "purge_everywhere" : "purge",
                           invocation->words[1]};
    return ask_to_purge(invocation, words, 2, error);
}
