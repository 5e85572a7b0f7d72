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

/* These answer something in one request that is not part of the key. */
static bool answers_one_request(uint16_t status) {
    return status == 206 || status == 304 || status == 401 || status == 407 || status == 412 ||
           status == 416 || status == 417 || status == 428 || status == 429 || status == 431 ||
           status == 511;
}

static bool date_in(const struct transaction *transaction, enum field_id id, wall_t *date) {
    return date_parse(field_value(transaction->response, id), transaction->received, date);
}

static uint32_t seconds_between(wall_t from, wall_t to) {
    return to > from ? (uint32_t)min_of((to - from) / 1000, SECONDS_MAX) : 0;
}

uint32_t age_field(const struct fields *response) {
    ELEMENT_EACH(age, response, FIELD_AGE)
        return seconds_in(age.value);
    return 0;
}

static bool explicit_lifetime(const struct transaction *transaction, const struct directives *given,
                              wall_t date, uint32_t *lifetime) {
    wall_t expires;
    if (says(given, CC_S_MAXAGE))
        *lifetime = given->seconds[CC_S_MAXAGE];
    else if (says(given, CC_MAX_AGE))
        *lifetime = given->seconds[CC_MAX_AGE];
    else if (fields_have(transaction->response, FIELD_EXPIRES))
        *lifetime =
            date_in(transaction, FIELD_EXPIRES, &expires) ? seconds_between(date, expires) : 0;
    else
        return false;
    return true;
}

static uint32_t heuristic_lifetime(const struct transaction *transaction,
                                   struct heuristic heuristic, wall_t date) {
    wall_t modified;
    if (!date_in(transaction, FIELD_LAST_MODIFIED, &modified))
        return 0;
    uint64_t share = (uint64_t)seconds_between(modified, date) * heuristic.percent / 100;
    return (uint32_t)min_of(share, heuristic.max_seconds);
}

/* RFC 9111, 4.2.3. Date is cut to whole seconds, so its last one is not counted as age. */
static wall_t birth(const struct transaction *transaction, wall_t date) {
    wall_t by_date =
        transaction->received - (wall_t)seconds_between(date, transaction->received) * 1000;
    wall_t by_age = transaction->requested - (wall_t)transaction->age * 1000;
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

static bool is_shareable(const struct transaction *transaction, const struct directives *given) {
    struct directives wanted = directives_of(transaction->request);
    return !says(&wanted, CC_NO_STORE) && !says(given, CC_NO_STORE) && !says(given, CC_PRIVATE) &&
           !fields_have(transaction->response, FIELD_SET_COOKIE) &&
           !fields_list(transaction->response, FIELD_VARY, TEXT("*")) &&
           !answers_one_request(transaction->status) &&
           (!says(given, CC_MUST_UNDERSTAND) || cacheable_by_default(transaction->status)) &&
           (!fields_have(transaction->request, FIELD_AUTHORIZATION) ||
            flags_for(given) & FOR_AUTHORISED);
}

bool may_store(const struct transaction *transaction, struct heuristic heuristic,
               struct freshness *freshness) {
    struct directives given = directives_of(transaction->response);
    wall_t date;
    if (!date_in(transaction, FIELD_DATE, &date))
        date = transaction->received;
    *freshness = (struct freshness){.born = birth(transaction, date), .flags = flags_for(&given)};
    if (!explicit_lifetime(transaction, &given, date, &freshness->lifetime)) {
        if (!cacheable_by_default(transaction->status) && !says(&given, CC_PUBLIC))
            return false;
        freshness->lifetime = heuristic_lifetime(transaction, heuristic, date);
    }
    bool ever_fresh = freshness->lifetime > 0 && !(freshness->flags & ALWAYS_VALIDATE);
    return is_shareable(transaction, &given) &&
           (ever_fresh || has_validator(transaction->response));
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
    if (freshness->flags & ALWAYS_VALIDATE || left_ms + tolerated_ms <= 0)
        return REUSE_STALE;
    if (says(wanted, CC_NO_CACHE) ||
        (says(wanted, CC_MAX_AGE) && age_ms >= (int64_t)wanted->seconds[CC_MAX_AGE] * 1000) ||
        (says(wanted, CC_MIN_FRESH) && left_ms < (int64_t)wanted->seconds[CC_MIN_FRESH] * 1000))
        return REUSE_DECLINED;
    return REUSE_FRESH;
}
