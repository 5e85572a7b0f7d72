/* The load generator's arithmetic, and its traces. */
#include "load/latencies.h"
#include "load/trace.h"
#include "load/zipf.h"
#include "tests/support/check.h"

#include <math.h>
#include <stdlib.h>

TEST(percentiles_are_within_one_percent_and_never_low) {
    static struct latencies odd, all;
    for (uint64_t value = 1; value <= 1000000; value++)
        latencies_add(value % 2 != 0 ? &odd : &all, value);
    latencies_merge(&all, &odd);
    for (uint64_t exact = 1; exact <= 1000000; exact *= 10) {
        uint64_t got = latencies_percentile(&all, ((double)exact - 0.5) / 10000);
        EXPECT(got >= exact && got <= exact + exact / 100);
    }
    latencies_add(&all, UINT64_MAX);
    EXPECT_EQ(latencies_percentile(&all, 100), UINT64_MAX);
}

static int descending(const void *a, const void *b) {
    return (*(const double *)a < *(const double *)b) - (*(const double *)a > *(const double *)b);
}

TEST(the_alias_table_holds_exactly_the_zipf_distribution) {
    enum { COUNT = 5000 };
    const double exponents[] = {0, 0.9, 3};
    for (size_t e = 0; e < COUNT_OF(exponents); e++) {
        struct zipf zipf;
        double chances[COUNT] = {0}, total = 0;
        zipf_init(&zipf, COUNT, exponents[e]);
        for (uint32_t i = 0; i < COUNT; i++) {
            chances[i] += zipf.columns[i].own_share / 0x1p32 / COUNT;
            chances[zipf.columns[i].other] += (1 - zipf.columns[i].own_share / 0x1p32) / COUNT;
            total += pow(i + 1, -exponents[e]);
        }
        qsort(chances, COUNT, sizeof *chances, descending);
        for (uint32_t rank = 0; rank < COUNT; rank++)
            EXPECT(fabs(chances[rank] - pow(rank + 1, -exponents[e]) / total) < 1e-9);
        zipf_destroy(&zipf);
    }
}

TEST(a_trace_has_its_paths_in_a_form_that_can_be_sent) {
    struct trace trace = {0};
    uint64_t size;
    EXPECT(trace_add(&trace, TEXT("/a"), 100) && trace_add(&trace, TEXT("/\xc3\xa9#\"q"), 7));
    EXPECT(trace_add(&trace, TEXT("http://h.test/a"), 300) && trace_add(&trace, TEXT("/a"), 999));
    EXPECT(trace.request_count == 4 && trace.paths.count == 3 && trace.requests[3] == 0);
    EXPECT_TEXT(catalogue_text(&trace.paths, 1), "/%C3%A9%23\"q");
    EXPECT(trace_size_of(&trace, TEXT("/a"), &size) && size == 100);
    EXPECT(trace_size_of(&trace, TEXT("/h.test/a"), &size) && size == 300);
    EXPECT(!trace_size_of(&trace, TEXT("/b"), &size));
    trace_destroy(&trace);
}

TEST(a_list_says_how_each_request_is_made) {
    static const char *const wrong[] = {
        "a 1", "/a", "/b 5 range=0-5", "/b 5 range=3-2", "/b 5 range=3-", "/b 5 h3", "/a 11"};
    struct trace trace = {0};
    EXPECT(trace_add_listed(&trace, TEXT("/a 10")) == NULL && !trace.has_h2);
    EXPECT(trace_add_listed(&trace, TEXT("/a\t10  close range=2-9 h2")) == NULL && trace.has_h2);
    EXPECT(trace.options[0].range.end == 0 && !trace.options[0].is_last);
    EXPECT(trace.options[1].range.start == 2 && trace.options[1].range.end == 10);
    EXPECT(trace.options[1].by_h2 && trace.options[1].is_last && trace.paths.count == 1);
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        EXPECT(trace_add_listed(&trace, text_of(wrong[i])) != NULL);
    trace_destroy(&trace);
}
