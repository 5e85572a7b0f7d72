#include "control/cli/subject.h"

bool read_subject(struct subject *subject, const struct settings *settings, struct text given,
                  struct error *error) {
    struct text wanted = text_cut(&given, '#'); /* no client sends a fragment */
    if (url_parse(wanted, &subject->url) != URL_OK)
        return fail(error, "expected a URL such as http://example.com/path, but found \"%.*s\"",
                    TEXT_ARGS(text_first(wanted, 200)));
    struct builder stored = BUILDER_ON(subject->room);
    subject->rule = rule_for(&settings->rules, &subject->url);
    put_stored_url(&stored, &subject->url, ruling_for(&settings->rules, &subject->url));
    if (stored.overflowed)
        return fail(error, "the URL is over 16 KiB");
    subject->stored = built(&stored);
    subject->key = key_of_url(subject->stored);
    return true;
}
