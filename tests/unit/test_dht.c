/* The table in the real umbel-dht, between two nodes on loopback. */
#include "cache/base/clock.h"
#include "control/net/socket_address.h"
#include "control/overlay/dht_process.h"
#include "tests/support/check.h"

#include <glob.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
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

/* After a renewal it may not have its neighbours back at once. */
static void await_answers(struct dht *dht) {
    struct dht_event event;
    for (tick_t until = clock_ticks() + 60 * SECOND;
         !dht->get(dht, &(struct group_name){{1}}) || !comes(dht, DHT_GET_ENDED, NULL);
         usleep(20000)) {
        EXPECT(clock_ticks() < until);
        dht->next(dht, &event, clock_ticks());
    }
}

/* By the kernel's list, as trying to bind it could take it from the program. */
static void await_listening(uint16_t port) {
    char wanted[16], line[256];
    snprintf(wanted, sizeof wanted, ":%04X 0", port);
    for (tick_t until = clock_ticks() + 60 * SECOND; clock_ticks() < until; usleep(1000)) {
        FILE *sockets = fopen("/proc/net/udp", "re");
        bool listens = false;
        while (fgets(line, sizeof line, sockets) != NULL)
            listens |= strstr(line, wanted) != NULL;
        fclose(sockets);
        if (listens)
            return;
    }
    FAIL("nothing listens on %u", port);
}

TEST(values_neighbours_and_the_topic_outlast_a_renewal) {
    struct dht_setup setups[] = {setup_for(1, UINT32_MAX), setup_for(2, 30)};
    struct error error;
    struct dht *first = dht_process_open(&setups[0], 0, &error),
               *second = dht_process_open(&setups[1], 0, &error);
    EXPECT(first != NULL && second != NULL);
    await_listening(setups[0].port);
    EXPECT(dht_process_open(&setups[0], 0, &error) == NULL);
    EXPECT_WITHIN(text_of(error.message), "Address already in use");
    second->ping(second,
                 &(struct endpoint){address_from_ipv4(htonl(INADDR_LOOPBACK)), setups[0].port});
    EXPECT(comes(second, DHT_PING_ENDED, NULL));
    await_answers(first);
    EXPECT(first->put(first, &name, TEXT("held"), 0) && comes(first, DHT_PUT_ENDED, NULL));

    for (unsigned begun = 0; begun < setups[1].operations_before_renewal + 20; begun++) {
        EXPECT(second->get(second, &(struct group_name){{2}}));
        comes(second, DHT_GET_ENDED, NULL);
    }
    await_answers(second);
    EXPECT(second->get(second, &name) && comes(second, DHT_FOUND, "held"));
    EXPECT(first->put(first, &topic, TEXT("purge"), 0) && comes(second, DHT_HEARD, "purge"));
    first->destroy(first);
    second->destroy(second);
}

/* Each child belongs to the thread that started it. 0 if there is none yet. */
static pid_t only_child(void) {
    glob_t threads;
    pid_t found = 0;
    EXPECT(glob("/proc/self/task/*/children", 0, NULL, &threads) == 0);
    for (size_t i = 0; i < threads.gl_pathc; i++) {
        char line[64] = "";
        FILE *children = fopen(threads.gl_pathv[i], "re");
        if (children != NULL && fgets(line, sizeof line, children) != NULL)
            found = (pid_t)strtol(line, NULL, 10);
        if (children != NULL)
            fclose(children);
    }
    globfree(&threads);
    return found;
}

static void await_childless(void) {
    while (only_child() != 0)
        sched_yield();
}

TEST(a_program_that_dies_or_hangs_is_replaced_and_its_operations_end) {
    struct dht_setup setup = setup_for(1, UINT32_MAX);
    struct error error;
    await_childless();
    struct dht *dht = dht_process_open(&setup, 0, &error);
    tick_t now = SECOND;
    for (int dies = 0; dies < 2; dies++) {
        struct dht_event event;
        await_listening(setup.port);
        pid_t pid = only_child();
        EXPECT(kill(pid, SIGSTOP) == 0 && waitpid(pid, NULL, WUNTRACED) == pid);
        EXPECT(dht->put(dht, &name, TEXT("held"), 77));
        if (dies)
            EXPECT(kill(pid, SIGKILL) == 0);
        while (!dht->next(dht, &event, now))
            now += dies ? 0 : SECOND;
        EXPECT(event.kind == DHT_PUT_ENDED && event.tag == 77 && !event.succeeded);
        EXPECT(!dht->get(dht, &name));
        await_childless();
        now += SECOND;
        EXPECT(dht->next(dht, &event, now) && event.kind == DHT_RESTARTED);
    }
    dht->destroy(dht);
    await_childless();
}
