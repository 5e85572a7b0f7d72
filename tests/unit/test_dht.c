/* The table on the real OpenDHT, between two nodes on loopback. */
#include "cache/base/clock.h"
#include "control/net/socket_address.h"
#include "control/overlay/dht.h"
#include "tests/support/check.h"

#include <unistd.h>

static const struct group_name topic = {{9}}, name = {{7}};

static struct dht_setup setup_for(uint8_t node, uint32_t operations_before_renewal) {
    union socket_address address = {.ipv4 = {.sin_family = AF_INET}};
    int fd = socket(AF_INET, SOCK_DGRAM, 0);
    EXPECT(bind(fd, &address.any, sizeof address.ipv4) == 0 &&
           getsockname(fd, &address.any, &(socklen_t){sizeof address}) == 0);
    close(fd);
    return (struct dht_setup){endpoint_from(&address).port,
                              (uint32_t)getpid(),
                              {{node}},
                              topic,
                              operations_before_renewal};
}

/* Whether one of that kind came, with that value, before an operation ended. */
static bool comes(struct dht *dht, unsigned kind, const char *value) {
    struct dht_event event;
    for (tick_t until = clock_ticks() + 60 * SECOND; clock_ticks() < until;) {
        if (!dht->next(dht, &event, clock_ticks()))
            usleep(1000);
        else if (event.kind == kind)
            return value != NULL ? text_equal(event.value, text_of(value)) : event.succeeded;
    }
    FAIL("no event of kind %u came", kind);
}

/* It takes no operation while it is renewed, and may not have its neighbours back at once. */
static void await_answers(struct dht *dht) {
    struct dht_event event;
    for (tick_t until = clock_ticks() + 60 * SECOND;
         !dht->get(dht, &(struct group_name){{1}}) || !comes(dht, DHT_GET_ENDED, NULL);
         usleep(20000)) {
        EXPECT(clock_ticks() < until);
        dht->next(dht, &event, clock_ticks());
    }
}

TEST(values_neighbours_and_the_topic_outlast_a_renewal) {
    struct dht_setup setups[] = {setup_for(1, UINT32_MAX), setup_for(2, 200)};
    struct error error;
    struct dht_event event;
    struct dht *first = opendht_open(&setups[0], &error),
               *second = opendht_open(&setups[1], &error);
    EXPECT(first != NULL && second != NULL && opendht_open(&setups[0], &error) == NULL);
    EXPECT_WITHIN(text_of(error.message), "Address already in use");
    second->ping(second,
                 &(struct endpoint){address_from_ipv4(htonl(INADDR_LOOPBACK)), setups[0].port});
    EXPECT(comes(second, DHT_PING_ENDED, NULL));
    await_answers(first);
    EXPECT(first->put(first, &name, TEXT("held"), 0) && comes(first, DHT_PUT_ENDED, NULL));

    unsigned begun = 0;
    while (second->get(second, &(struct group_name){{2}}) && begun++ < 1000)
        second->next(second, &event, clock_ticks());
    EXPECT(begun < 200);
    await_answers(second);
    EXPECT(second->get(second, &name) && comes(second, DHT_FOUND, "held"));
    EXPECT(first->put(first, &topic, TEXT("purge"), 0) && comes(second, DHT_HEARD, "purge"));
    first->destroy(first);
    second->destroy(second);
}
