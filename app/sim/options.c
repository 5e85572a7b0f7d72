#include "app/sim/options.h"

#include "app/sim/trials.h"
#include "control/config/flags.h"
#include "control/config/values.h"

#include <stdlib.h>
#include <unistd.h>

#define TRIALS_MAX 1024
#define AT(member) offsetof(struct options, member)
#define ONE(member, ...) .value = {.offset = AT(member), .size = sizeof(uint64_t), __VA_ARGS__}
#define LIST(member, ...) \
    ONE(member.each, .count_offset = AT(member.count), .capacity = VALUES_MAX, __VA_ARGS__)

#define AS_NAME(id, name) #name,
static const char *const simulated_names[] = {POLICIES(AS_NAME) "auto", "belady", NULL};

/* clang-format off */
static const struct flag flags[] = {
    {"policy", "LIST", "lru, lfuda, gdsf, sieve, s3fifo, tdif, gdtime, auto, belady (all)", 'p',
     LIST(policies, .type = VALUE_CHOICE, .choices = simulated_names),
     .heading = "The caches; every combination is run, and a LIST has commas"},
    {"size", "LIST", "In bytes, in % of all objects' or \"unlimited\" (16M,256M,4G,64G)", 's',
     LIST(sizes, .type = VALUE_SIZE, .min = 1, .max = UNLIMITED)},
    {"entries", "LIST", "Capacities in objects, in place of --size", 'n',
     LIST(entries, .type = VALUE_NUMBER, .min = 1, .max = CATALOGUE_MAX)},
    {"overhead", "SIZE", "What an object takes besides its logged bytes (0)",
     ONE(overhead, .type = VALUE_SIZE, .max = GIB)},
    {"objective", "LIST", "Of auto: bytes, requests or time (bytes)", 'o',
     LIST(objectives, .type = VALUE_CHOICE, .choices = objective_names)},
    {"threshold", "LIST", "Of tdif, h: a fetch that takes less is near (10s)",
     LIST(thresholds, .type = VALUE_DURATION, .max = DAY)},
    {"boundary", "LIST", "Of tdif, p: in percent (90)",
     LIST(boundaries, .type = VALUE_NUMBER, .max = 100)},

    {"caches", "LIST", "Deal the clients in turn to so many, each of the whole size (1)",
     LIST(caches, .type = VALUE_NUMBER, .min = 1, .max = TEAM_MAX), .heading = "Cooperation"},
    {"cooperate", "LIST", "none, icp, digest, mirror or pool (all but pool)",
     LIST(cooperations, .type = VALUE_CHOICE, .choices = cooperation_names)},
    {"period", "LIST", "Of digests (60s)",
     LIST(periods, .type = VALUE_DURATION, .min = SECOND, .max = DAY)},
    {"bits-per-entry", "N", "Of their filters (20)",
     ONE(bits_per_entry, .type = VALUE_NUMBER, .min = 5, .max = 127)},
    {"alpha", "LIST", "Of mirrors: the false hits after which a table is pulled (as --beta, or 8)",
     LIST(alphas, .type = VALUE_NUMBER, .min = 1, .max = 1 << 30)},
    {"beta", "LIST", "The changes after which it is pushed (as --alpha, or 32)",
     LIST(betas, .type = VALUE_NUMBER, .min = 1, .max = 1 << 30)},
    {"push-after", "TIME", "Or after so long (never if either of those is given; else 100ms)",
     ONE(push_after, .type = VALUE_DURATION, .min = MILLISECOND, .max = DAY)},
    {"bits", "N", "A table's m, a multiple of 64 (by itself)",
     ONE(bits, .type = VALUE_NUMBER, .min = 64, .max = BLOOM_BITS_MAX)},
    {"hashes", "N", "Its k (by itself)",
     ONE(hashes, .type = VALUE_NUMBER, .min = 1, .max = HASHES_MAX)},

    {"affinity", NULL, "Find affinity groups and their gain, with --caches filters (4)",
     .switch_at = AT(affinity), .heading = "Multicast, in place of all the above"},
    {"window", "TIME", "Over which requests are counted (1m)",
     ONE(affinity_rules.window, .type = VALUE_DURATION, .min = SECOND, .max = DAY)},
    {"popular", "N", "The requests at the pump that make a group (100)",
     ONE(affinity_rules.grouping.popular, .type = VALUE_NUMBER, .min = 1, .max = 1 << 30)},
    {"share", "PERCENT", "Of its parent's that a directory needs (25)",
     ONE(affinity_rules.grouping.share_percent, .type = VALUE_NUMBER, .min = 1, .max = 100)},
    {"heavy", "N", "The requests at which a filter tunes in (20)",
     ONE(affinity_rules.heavy, .type = VALUE_NUMBER, .min = 1, .max = 1 << 30)},
    {"light", "N", "Below which it tunes out (5)",
     ONE(affinity_rules.light, .type = VALUE_NUMBER, .min = 1, .max = 1 << 30)},

    {"rates", "LIST", "Bytes a second, dealt to servers in turn (1K,2K,4K)",
     .value = {.offset = AT(rates.each), .size = sizeof(uint64_t), .count_offset = AT(rates.count),
               .capacity = RATES_MAX, .type = VALUE_SIZE, .min = 1, .max = 1024 * GIB},
     .heading = "Fetch times, for a log that has none; --rates overrides those that it has"},
    {"latency", "TIME", "Added to each (0s)", ONE(latency, .type = VALUE_DURATION, .max = DAY)},

    {"json", NULL, "Print one JSON object", .switch_at = AT(json), .heading = "The report"},
    {"csv", NULL, "Print CSV", .switch_at = AT(csv)},
    {"svg", "FILE", "Also draw the curves", .text_at = AT(svg)},
    {"quiet", NULL, "Show no progress bar", 'q', .switch_at = AT(quiet)},
    {"progress", NULL, "Show it even if standard error is no terminal", .switch_at = AT(progress)},
    {0},
};
/* clang-format on */

static void add_value(struct values *values, uint64_t value) {
    values->each[values->count++] = value;
}

static bool apply_one(struct options *options, const struct flag *flag, struct text value,
                      struct error *error) {
    const struct config_key *key = &flag->value;
    if (key->capacity == 0)
        return value_parse(key, value, key_item(key, options, 0), error);
    if (*key_count(key, options) + (flag->letter == 's' ? options->percents.count : 0) ==
        key->capacity)
        return fail(error, "expected at most %zu values", key->capacity);
    if (flag->letter == 's' && text_equal_nocase(text_trim(value), TEXT("unlimited"))) {
        add_value(&options->sizes, UNLIMITED);
        return true;
    }
    value = text_trim(value);
    if (flag->letter == 's' && value.len > 0 && text_end(value)[-1] == '%')
        return value_parse(&(struct config_key){.type = VALUE_NUMBER, .min = 1, .max = 100},
                           text_first(value, value.len - 1),
                           &options->percents.each[options->percents.count++], error);
    return value_parse(key, value, key_item(key, options, (*key_count(key, options))++), error);
}

static bool apply(void *options, const struct flag *flag, const char *value, struct error *error) {
    struct text rest = text_of(value);
    if (flag->value.type == VALUE_CHOICE && flag->letter != 'o' && strcmp(value, "all") == 0) {
        ((struct options *)options)->all_policies |= flag->letter == 'p';
        return true;
    }
    do
        if (!apply_one(options, flag, text_cut(&rest, flag->value.capacity > 0 ? ',' : '\0'),
                       error))
            return false;
    while (rest.len > 0);
    return true;
}

static uint64_t given_or(uint64_t given, uint64_t usual) {
    return given != 0 ? given : usual;
}

static void default_to(struct values *values, const uint64_t usual[], uint32_t count) {
    if (values->count == 0) {
        memcpy(values->each, usual, count * sizeof *usual);
        values->count = count;
    }
}

static int ascending(const void *a, const void *b) {
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

static void sort(struct values *values) {
    qsort(values->each, values->count, sizeof *values->each, ascending);
}

static bool finish_mirrors(struct options *options, struct error *error) {
    bool is_wanted = false;
    for (uint32_t i = 0; i < options->cooperations.count; i++)
        is_wanted |= options->cooperations.each[i] == COOPERATE_MIRROR;
    options->paired_thresholds = (options->alphas.count == 0) != (options->betas.count == 0);
    if (options->alphas.count + options->betas.count == 0) {
        add_value(&options->alphas, USUAL_ALPHA);
        add_value(&options->betas, USUAL_BETA);
        options->push_after = given_or(options->push_after, USUAL_PUSH_AFTER_MS * MILLISECOND);
    }
    default_to(&options->alphas, options->betas.each, options->betas.count);
    default_to(&options->betas, options->alphas.each, options->alphas.count);
    sort(&options->alphas);
    sort(&options->betas);
    if (is_wanted && options->caches.each[options->caches.count - 1] >= MIRRORS_MAX)
        return fail(error, "a community has at most %d children", MIRRORS_MAX - 1);
    return options->bits % 64 == 0 || fail(error, "--bits: expected a multiple of 64");
}

static bool finish_teams(struct options *options, struct error *error) {
    options->teams = options->caches.count > 0;
    if (!options->teams && options->cooperations.count + options->periods.count +
                                   options->bits_per_entry + options->alphas.count +
                                   options->betas.count + options->push_after + options->bits +
                                   options->hashes >
                               0)
        return fail(error, "cooperation needs --caches");
    for (uint32_t i = 0; options->teams && i < options->policies.count; i++)
        if (options->policies.each[i] == POLICY_BELADY)
            return fail(error, "belady cannot be used with --caches");
    bool all = options->cooperations.count == 0;
    for (uint64_t each = 0; all && each < COOPERATE_POOL && (each == 0 || options->teams); each++)
        add_value(&options->cooperations, each);
    for (uint32_t i = 0; i < options->cooperations.count * options->caches.count; i++)
        if (options->cooperations.each[i / options->caches.count] == COOPERATE_POOL &&
            options->caches.each[i % options->caches.count] > MEMBERS_MAX)
            return fail(error, "a pool has at most %u caches", MEMBERS_MAX);
    if (options->teams && !options->all_policies)
        default_to(&options->policies, (uint64_t[]){POLICY_AUTO}, 1);
    default_to(&options->caches, (uint64_t[]){1}, 1);
    default_to(&options->periods, (uint64_t[]){60 * SECOND}, 1);
    options->bits_per_entry = given_or(options->bits_per_entry, 20);
    sort(&options->caches);
    return finish_mirrors(options, error);
}

static bool finish_affinity(struct options *options, struct error *error) {
    struct affinity_rules *rules = &options->affinity_rules;
    if (options->policies.count + options->sizes.count + options->percents.count +
                options->entries.count + options->cooperations.count >
            0 ||
        options->csv || options->svg != NULL || options->caches.count > 1)
        return fail(error, "--affinity takes one number of --caches, and no policy, size, "
                           "cooperation, --csv or --svg");
    *rules = (struct affinity_rules){
        .filters = given_or(options->caches.each[0], 4),
        .light = given_or(rules->light, min_of(USUAL_LIGHT, given_or(rules->heavy, USUAL_HEAVY))),
        .heavy = given_or(rules->heavy, USUAL_HEAVY),
        .window = given_or(rules->window, 60 * SECOND),
        .resend = 600 * SECOND,
        .grouping = {given_or(rules->grouping.popular, USUAL_POPULAR),
                     given_or(rules->grouping.share_percent, USUAL_SHARE_PERCENT)}};
    if (rules->light > rules->heavy)
        return fail(error, "--light: expected no more than --heavy");
    return rules->filters <= AFFINITY_FILTERS_MAX ||
           fail(error, "--affinity takes at most %d --caches", AFFINITY_FILTERS_MAX);
}

static bool finish(struct options *options, struct error *error) {
    const struct affinity_rules *rules = &options->affinity_rules;
    if (options->affinity)
        return finish_affinity(options, error);
    if (rules->window + rules->light + rules->heavy + rules->grouping.popular +
            rules->grouping.share_percent >
        0)
        return fail(error, "--window, --popular, --share, --heavy and --light need --affinity");
    if (options->sizes.count + options->percents.count > 0 && options->entries.count > 0)
        return fail(error, "--size and --entries exclude each other");
    if (options->json && options->csv)
        return fail(error, "--json and --csv exclude each other");
    if (!finish_teams(options, error))
        return false;
    bool all = options->policies.count == 0;
    for (uint64_t policy = 0; all && policy <= POLICY_BELADY; policy++)
        if (policy != POLICY_BELADY || !options->teams)
            add_value(&options->policies, policy);
    if (options->percents.count == 0)
        default_to(&options->sizes, (uint64_t[]){16 * MIB, 256 * MIB, 4 * GIB, 64 * GIB}, 4);
    default_to(&options->objectives, (uint64_t[]){OBJECTIVE_BYTES}, 1);
    default_to(&options->thresholds, (uint64_t[]){10 * SECOND}, 1);
    default_to(&options->boundaries, (uint64_t[]){90}, 1);
    sort(&options->sizes);
    sort(&options->entries);
    return trials_count(options) <= TRIALS_MAX ||
           fail(error, "that makes over %d combinations", TRIALS_MAX);
}

bool options_parse(struct options *options, int count, char *words[], struct error *error) {
    static const struct command_line line = {
        "umbel-sim",
        "Usage: umbel-sim [OPTION...] [LOG...]\n\n"
        "Plays access logs through simulated caches, and reports what each would have saved.\n"
        "A log is in Squid, Common, Combined or Umbel's JSON format, or is CSV with columns named\n"
        "url and size, and may be gzipped. Give the oldest first; with none, or -, it reads\n"
        "standard input. See docs/simulator.md.",
        flags, apply};
    static char *const piped[] = {"-"};
    if (!flags_parse(&line, options, count, words, error))
        return false;
    if (optind == count && isatty(STDIN_FILENO))
        return fail(error, "expected an access log; see --help");
    options->logs = optind < count ? words + optind : piped;
    options->log_count = optind < count ? count - optind : 1;
    return finish(options, error);
}

void options_scale(struct options *options, uint64_t needed) {
    for (uint32_t i = 0; i < options->percents.count; i++)
        add_value(&options->sizes, max_of(needed / 100 * options->percents.each[i] +
                                              needed % 100 * options->percents.each[i] / 100,
                                          1));
    sort(&options->sizes);
}
