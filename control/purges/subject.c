#include "control/purges/subject.h"

#include "cache/rules/keying.h"

void subject_move(struct subject *subject, const struct settings *settings,
                  const struct site *site) {
    struct builder stored = BUILDER_ON(subject->room);
    subject->site = site;
    subject->rule = site == NULL || site->is_reverse ? rule_for(&settings->rules, &subject->url)
                                                     : site_rule_for(site, subject->url.path);
    subject->ruling = ruling_in(settings, site, &subject->url);
    put_stored_url(&stored, &subject->url, subject->ruling);
    if (subject->ruling->keys_fields)
        put_keyed_fields(&stored, subject->ruling, &(struct fields){.lines = TEXT("")});
    subject->stored = built(&stored);
    subject->key = key_of_url(subject->stored);
}

bool read_subject(struct subject *subject, const struct settings *settings, struct text given,
                  struct error *error) {
    struct text wanted = text_cut(&given, '#'); /* no client sends a fragment */
    if (url_parse_either(wanted, &subject->url) != URL_OK)
        return fail(error, "expected a URL such as http://example.com/path, but found \"%.*s\"",
                    TEXT_ARGS(text_first(wanted, 200)));
    if (subject->url.path.len > TARGET_MAX)
        return fail(error, "the URL is over 16 KiB");
    subject_move(subject, settings, site_for_host(&settings->sites, subject->url.authority.host));
    return true;
}
