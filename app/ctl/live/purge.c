#include "app/ctl/ask.h"

bool purge_is_understood(const struct invocation *invocation, struct error *error) {
    bool is_of_site = invocation->tag != NULL || invocation->all;
    if ((invocation->word_count > 1) + (invocation->tag != NULL) + invocation->all != 1)
        return fail(error,
                    "purge takes URL, or --site NAME with one of a URL, --tag TAG and --all");
    if (is_of_site && invocation->site == NULL)
        return fail(error, "--tag and --all need --site NAME");
    if (invocation->site != NULL && strpbrk(invocation->site, "* \t") != NULL)
        return fail(error, "--site takes the name of one site");
    if (invocation->tag != NULL && strpbrk(invocation->tag, "* \t") != NULL)
        return fail(error, "--tag takes one whole tag, with no * or space");
    return !invocation->everywhere || (invocation->site == NULL && !invocation->soft) ||
           fail(error, "--everywhere takes only a URL or a prefix, without --site or --soft");
}

static bool purge_site(const struct invocation *invocation, struct error *error) {
    char how[16];
    snprintf(how, sizeof how, "%s-%s", invocation->soft ? "soft" : "hard",
             invocation->all           ? "all"
             : invocation->tag != NULL ? "tag"
                                       : "url");
    const char *words[] = {"purge_site", invocation->site != NULL ? invocation->site : "*", how,
                           invocation->word_count > 1 ? invocation->words[1] : invocation->tag};
    return ask_and_print(invocation, COMMAND_purge, words, invocation->all ? 3 : 4, error);
}

bool purge(const struct invocation *invocation, struct error *error) {
    if (invocation->site != NULL || invocation->soft)
        return purge_site(invocation, error);
    const char *words[] = {invocation->everywhere ? "purge_everywhere" : "purge",
                           invocation->words[1]};
    return ask_and_print(invocation, COMMAND_purge, words, 2, error);
}
