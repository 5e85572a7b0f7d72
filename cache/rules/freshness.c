#include "cache/rules/freshness.h"

#include "cache/rules/date.h"
#include "cache/rules/validation.h"

/* Those that a cache may store without being told how long for (RFC 9110, 15.1), except 206. */
static bool cacheable_by_default(uint16_t status) {
    static const uint16_t statuses[] = {200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501};
    for (size_t i = 0; i < COUNT_OF(statuses); i++)
        if (statuses[i] == status)
            return true;
    return false;
}

static bool is_conditional(uint16_t status) {
    return status == 206 || status == 304 || status == 412 || status == 416;
}

bool is_for_one_request(uint16_t status) {
    return is_conditional(status) || status == 401 || status == 407 || status == 417 ||
           status == 428 || status == 429 || status == 431 || status == 511;
}

static bool date_in(const struct exchange *exchange, enum field_id id, wall_t *date) {
    return date_parse(field_value(exchange->response, id), exchange->received, date);
}

static wall_t date_of(const struct exchange *exchange) {
    wall_t date;
    return date_in(exchange, FIELD_DATE, &date) ? date : exchange->received;
}

uint32_t age_field(const struct fields *response) {
    ELEMENT_EACH(age, response, FIELD_AGE)
        return seconds_in(text_cut(&age.value, ';'));
    return 0;
}

static bool explicit_lifetime(const struct exchange *exchange, const struct directives *given,
                              wall_t date, uint32_t *lifetime) {
    wall_t expires;
    if (says(given, CC_S_MAXAGE))
        *lifetime = given->seconds[CC_S_MAXAGE];
    else if (says(given, CC_MAX_AGE))
        *lifetime = given->seconds[CC_MAX_AGE];
    else if (fields_have(exchange->response, FIELD_EXPIRES) && !given->targeted)
        *lifetime = date_in(exchange, FIELD_EXPIRES, &expires) ? seconds_between(date, expires) : 0;
    else
        return false;
    return true;
}

static uint32_t heuristic_lifetime(const struct exchange *exchange, struct lifetimes lifetimes,
                                   wall_t date) {
    wall_t modified;
    if (!date_in(exchange, FIELD_LAST_MODIFIED, &modified))
        return 0;
    uint64_t share = (uint64_t)seconds_between(modified, date) * lifetimes.heuristic_percent / 100;
    return (uint32_t)min_of(share, lifetimes.heuristic_max);
}

/* RFC 9111, 4.2.3. Date is cut to whole seconds, so its last one is not counted as age. */
static wall_t birth(const struct exchange *exchange, wall_t date) {
    wall_t by_date = exchange->received - (wall_t)seconds_between(date, exchange->received) * 1000;
    wall_t by_age = exchange->requested - (wall_t)exchange->age * 1000;
    return by_date < by_age ? by_date : by_age;
}

static uint32_t flags_for(const struct directives *given) {
    uint32_t flags = 0;
    bool revalidated = says(given, CC_MUST_REVALIDATE) || says(given, CC_S_MAXAGE);
    if (revalidated || says(given, CC_PROXY_REVALIDATE))
        flags |= NEVER_STALE;
    if (revalidated || says(given, CC_PUBLIC))
        flags |= FOR_AUTHORISED;
    if (says(given, CC_NO_CACHE))
        flags |= ALWAYS_VALIDATE;
    return flags;
}

static enum verdict judge_sharing(const struct exchange *exchange, const struct directives *given) {
    struct directives wanted = directives_of(exchange->request);
    uint16_t status = exchange->status;
    if (says(given, CC_NO_STORE))
        return VERDICT_NO_STORE;
    if (says(given, CC_PRIVATE))
        return VERDICT_PRIVATE;
    if (fields_list(exchange->response, FIELD_VARY, TEXT("*")))
        return VERDICT_VARIES;
    if (is_conditional(status))
        return VERDICT_CONDITIONAL;
    if (is_for_one_request(status) ||
        (says(given, CC_MUST_UNDERSTAND) && !cacheable_by_default(status)))
        return VERDICT_STATUS;
    if (says(&wanted, CC_NO_STORE) && !exchange->ignores_directives)
        return VERDICT_ASKED_NO_STORE;
    bool authorised = fields_have(exchange->request, FIELD_AUTHORIZATION);
    return authorised && !(flags_for(given) & FOR_AUTHORISED) ? VERDICT_AUTHORISED : VERDICT_STORED;
}

static void overrule(const struct exchange *exchange, struct lifetimes lifetimes,
                     struct freshness *freshness) {
    uint64_t age = age_at(freshness, exchange->received);
    if (lifetimes.forced != 0 && (exchange->status == 200 || lifetimes.has_status_lifetime)) {
        freshness->lifetime = (uint32_t)min_of(age + lifetimes.forced, SECONDS_MAX);
        freshness->flags &= ~ALWAYS_VALIDATE;
    }
    if (lifetimes.most != 0)
        freshness->lifetime = (uint32_t)min_of(freshness->lifetime, age + lifetimes.most);
}

enum verdict may_store(const struct exchange *exchange, struct lifetimes lifetimes,
                       struct freshness *freshness) {
    const struct fields *response = exchange->response;
    struct directives given = response_directives(response, exchange->acts_for_origin);
    wall_t date = date_of(exchange);
    *freshness = (struct freshness){.born = birth(exchange, date), .flags = flags_for(&given)};
    enum verdict verdict = judge_sharing(exchange, &given);
    if (verdict != VERDICT_STORED)
        return verdict;
    bool stated = explicit_lifetime(exchange, &given, date, &freshness->lifetime);
    if (lifetimes.has_status_lifetime
            ? lifetimes.forced == 0
            : !stated && !cacheable_by_default(exchange->status) && !says(&given, CC_PUBLIC))
        return VERDICT_STATUS;
    bool sets_cookie = fields_have(response, FIELD_SET_COOKIE) && !exchange->drops_cookies;
    if (!stated)
        freshness->lifetime = heuristic_lifetime(exchange, lifetimes, date);
    overrule(exchange, lifetimes, freshness);
    if (sets_cookie && exchange->shares_cookies && stated && lifetimes.forced == 0 &&
        freshness->lifetime > 0 && !(freshness->flags & ALWAYS_VALIDATE)) {
        freshness->flags |= WITH_COOKIES; /* RFC 9111, 7.3 */
    } else if (sets_cookie) {
        /* The body may be for one person, so the origin must vouch for it to the rest. */
        freshness->flags |= ALWAYS_VALIDATE;
        return (stated || lifetimes.forced != 0) && fields_have(response, FIELD_ETAG)
                   ? VERDICT_STORED
                   : VERDICT_COOKIE;
    }
    bool ever_fresh = freshness->lifetime > 0 && !(freshness->flags & ALWAYS_VALIDATE);
    return ever_fresh || has_validator(response) ? VERDICT_STORED : VERDICT_NO_LIFETIME;
}

bool may_share_redirect(const struct exchange *exchange, wall_t *fresh_until) {
    struct directives given = response_directives(exchange->response, exchange->acts_for_origin);
    uint32_t lifetime;
    wall_t date = date_of(exchange);
    if (explicit_lifetime(exchange, &given, date, &lifetime))
        *fresh_until = (wall_t)min_of(*fresh_until, birth(exchange, date) + lifetime * 1000L);
    bool is_personal =
        says(&given, CC_NO_CACHE) ||
        (!exchange->drops_cookies && fields_have(exchange->response, FIELD_SET_COOKIE));
    ELEMENT_EACH(name, exchange->response, FIELD_VARY) /* compressors add this one to everything */
        is_personal |= !text_equal_nocase(name.value, TEXT("Accept-Encoding"));
    return !is_personal && judge_sharing(exchange, &given) == VERDICT_STORED;
}

enum reuse may_reuse(const struct freshness *freshness, const struct fields *request,
                     const struct directives *wanted, wall_t now) {
    if (fields_have(request, FIELD_AUTHORIZATION) && !(freshness->flags & FOR_AUTHORISED))
        return REUSE_NEVER;
    int64_t age_ms = now - freshness->born, left_ms = (int64_t)freshness->lifetime * 1000 - age_ms;
    if (age_ms < 0) /* the clock was set back, so its age is unknown */
        return REUSE_STALE;
    int64_t tolerated_ms =
        freshness->flags & NEVER_STALE ? 0 : (int64_t)wanted->seconds[CC_MAX_STALE] * 1000;
    if (freshness->flags & NEEDS_VALIDATION || left_ms + tolerated_ms <= 0)
        return REUSE_STALE;
    if (says(wanted, CC_NO_CACHE) ||
        (says(wanted, CC_MAX_AGE) && age_ms >= (int64_t)wanted->seconds[CC_MAX_AGE] * 1000) ||
        (says(wanted, CC_MIN_FRESH) && left_ms < (int64_t)wanted->seconds[CC_MIN_FRESH] * 1000))
        return REUSE_DECLINED;
    return REUSE_FRESH;
}

bool may_serve_stale(const struct staleness *staleness, enum excuse excuse, wall_t now) {
    const struct freshness *freshness = staleness->freshness;
    const struct directives *given = &staleness->given, *wanted = &staleness->wanted;
    if (freshness->flags & (NEVER_STALE | ALWAYS_VALIDATE) || now < freshness->born)
        return false;
    uint64_t stale_for = excess(age_at(freshness, now), freshness->lifetime);
    if (excuse != EXCUSE_REVALIDATING && says(wanted, CC_STALE_IF_ERROR))
        return stale_for < wanted->seconds[CC_STALE_IF_ERROR];
    if (says(wanted, CC_NO_CACHE) || says(wanted, CC_MAX_AGE) || says(wanted, CC_MIN_FRESH) ||
        says(wanted, CC_MAX_STALE))
        return false; /* it has said what it will take, and this is not that */
    if (excuse == EXCUSE_REVALIDATING)
        return stale_for < given->seconds[CC_STALE_WHILE_REVALIDATE];
    if (excuse == EXCUSE_ERROR || says(given, CC_STALE_IF_ERROR))
        return stale_for < given->seconds[CC_STALE_IF_ERROR];
    return stale_for < staleness->unreachable_max;
}
