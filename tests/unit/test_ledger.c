/* The accounts, and the rule of who gives way. */
#include "dataplane/core/fairness.h"
#include "tests/support/check.h"
#include "tests/support/random.h"

#include <stdio.h>

#define HELD RESOURCE_buffers
#define HOLDINGS 512

static struct ledger ledger;
static struct ledger_area area;

static struct holding {
    struct charge charge;
    bool is_stalled, gave_way;
} holdings[HOLDINGS];
static size_t count;

static struct idleness idleness(const struct charge *charge, enum resource_id resource) {
    const struct holding *holding = CONTAINER_OF(charge, struct holding, charge);
    (void)resource;
    return (struct idleness){.lasted = holding->is_stalled, .is_stalled = holding->is_stalled};
}

static void give_way(struct charge *charge, enum resource_id resource) {
    (void)resource;
    CONTAINER_OF(charge, struct holding, charge)->gave_way = true;
}

static void begin(uint64_t least_share) {
    memset(&ledger, 0, sizeof ledger);
    memset(holdings, 0, sizeof holdings);
    count = 0;
    ledger_init(&ledger, &fixed_seed, 16, &area);
    ledger_set_limit(&ledger, HELD, 8000, least_share);
}

/* Origin 0 stands for none. Its tenants are never released. */
static struct payer payer_of(uint32_t client, uint16_t origin) {
    struct address address = address_from_ipv4(__builtin_bswap32(0xc6120000 + client));
    return (struct payer){
        {tenant_of_client(&ledger.tenants, &address),
         origin != 0 ? tenant_named(&ledger.tenants, TENANT_ORIGIN, TEXT("a.test"), origin)
                     : NULL}};
}

static struct holding *hold(uint32_t client, uint16_t origin, uint64_t amount) {
    static const struct charge_ops ops = {idleness, give_way};
    charge_open(&ledger, &holdings[count].charge, HELD, &ops, payer_of(client, origin), amount);
    return &holdings[count++];
}

static bool admits(uint32_t client, uint16_t origin) {
    return fairness_admits(&ledger, HELD, payer_of(client, origin), (struct supply){10, 1000});
}

static size_t gave_way(size_t from, size_t to) {
    size_t total = 0;
    for (size_t i = from; i < to; i++)
        total += holdings[i].gave_way;
    return total;
}

static void expect_report_agrees(enum side side) {
    const struct tenant_row *most = LATEST(&area.report)->each[HELD].most[side];
    uint64_t sums[HOLDINGS] = {0};
    for (size_t i = 0; i < count; i++) {
        size_t first = 0;
        while (holdings[first].charge.payer.on[side] != holdings[i].charge.payer.on[side])
            first++;
        sums[first] += holdings[i].charge.payer.on[side] != NULL ? holdings[i].charge.amount : 0;
    }
    for (size_t row = 0; row < HOLDERS_LISTED; row++) {
        uint64_t *largest = sums;
        for (uint64_t *each = sums; each < sums + count; each++)
            largest = *each > *largest ? each : largest;
        EXPECT_EQ(most[row].amount, *largest);
        *largest = 0;
    }
}

TEST(the_largest_holders_are_exact_after_any_changes) {
    struct random random = {23};
    begin(0);
    while (count < 100)
        hold(0, 0, 0);
    for (int step = 0; step < 3000; step++) {
        struct charge *charge = &holdings[random_below(&random, count)].charge;
        if (random_chance(&random, 300))
            charge_set_payer(
                &ledger, charge,
                payer_of((uint32_t)random_below(&random, 40), (uint16_t)random_below(&random, 12)));
        else
            charge_set(&ledger, charge, random_chance(&random, 400) * random_below(&random, 99));
        ledger_report(&ledger);
        expect_report_agrees(CLIENT_SIDE);
        expect_report_agrees(ORIGIN_SIDE);
    }
    ledger_destroy(&ledger);
}

TEST(an_ipv6_subscriber_and_a_name_in_any_case_count_once) {
    struct address one, same, other;
    begin(0);
    EXPECT(address_parse(TEXT("2001:db8::1"), &one) && address_parse(TEXT("2001:db8::2"), &same) &&
           address_parse(TEXT("2001:db8:0:1::1"), &other));
    struct tenant *client = tenant_of_client(&ledger.tenants, &one);
    EXPECT(tenant_of_client(&ledger.tenants, &same) == client);
    EXPECT(tenant_of_client(&ledger.tenants, &other) != client);
    EXPECT_TEXT(text_of(tenant_as_row(client, HELD).name), "2001:db8::/64");
    struct tenant *origin = tenant_named(&ledger.tenants, TENANT_ORIGIN, TEXT("A.Test"), 80);
    EXPECT(tenant_named(&ledger.tenants, TENANT_ORIGIN, TEXT("a.test"), 80) == origin);
    EXPECT_TEXT(text_of(tenant_as_row(origin, HELD).name), "a.test:80");
    ledger_destroy(&ledger);
}

TEST(an_origin_that_many_clients_crowd_gives_way_to_another_origin_only) {
    begin(100);
    hold(1000, 2, 300); /* the largest client by far */
    for (uint32_t client = 0; client < 400; client++)
        hold(client, 1, 15);
    EXPECT(!admits(999, 1));
    EXPECT(admits(999, 0) && gave_way(0, count) == 0); /* it may turn out to be for that one */
    for (int i = 0; i < 50; i++)
        EXPECT(admits(999, 3));
    EXPECT(gave_way(0, 1) == 0 && gave_way(1, count) == 50);
    ledger_destroy(&ledger);
}

TEST(clients_that_crowd_an_origin_give_way_to_its_other_clients) {
    begin(100);
    hold(9, 1, 50)->is_stalled = true;
    for (uint32_t i = 0; i < 300; i++)
        hold(i % 3, 1, 20);
    EXPECT(!admits(0, 1) && evict_stalled(&ledger, HELD) == 0);
    for (int i = 0; i < 30; i++)
        EXPECT(admits(9, 1));
    EXPECT(gave_way(0, 1) == 0 && gave_way(1, count) >= 30);
    ledger_destroy(&ledger);
}

TEST(a_client_over_its_share_can_displace_only_what_it_has_let_stall) {
    begin(100);
    hold(9, 0, 50)->is_stalled = true;
    for (uint32_t i = 0; i < 20; i++)
        hold(1, 0, 300);
    EXPECT(!admits(1, 0) && evict_stalled(&ledger, HELD) == 0 && gave_way(0, count) == 0);
    holdings[7].is_stalled = true;
    EXPECT(admits(1, 0) && holdings[7].gave_way && gave_way(0, count) == 1);
    EXPECT(evict_excess(&ledger, HELD) == 300 && gave_way(1, count) == 2);
    ledger_destroy(&ledger);
}

TEST(of_two_that_are_over_their_share_only_the_larger_gives_way) {
    begin(100);
    for (uint32_t i = 0; i < 100; i++)
        hold(i < 60, 0, 70);
    EXPECT(!admits(1, 0));
    while (admits(0, 0))
        hold(0, 0, 70);
    EXPECT(gave_way(0, 60) == 8 && gave_way(60, count) == 0);
    ledger_destroy(&ledger);
}

TEST(among_small_holders_only_the_stalled_give_way) {
    begin(100);
    hold(1000, 0, 90);
    for (uint32_t client = 0; client < 400; client++)
        hold(client, 0, 10);
    EXPECT(admits(999, 0) && evict_excess(&ledger, HELD) == 0 && gave_way(0, count) == 0);
    holdings[300].is_stalled = true;
    for (int i = 0; i < HOLDINGS / 32; i++)
        admits(999, 0);
    EXPECT(holdings[300].gave_way && gave_way(0, count) == 1);
    ledger_destroy(&ledger);
}
