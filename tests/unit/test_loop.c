/* The timer wheel. */
#include "dataplane/core/loop.h"
#include "tests/support/check.h"
#include "tests/support/random.h"

static struct loop loop;

static struct watched {
    struct timer timer;
    tick_t due;
} watched[300];

static void on_fire(struct timer *timer) {
    struct watched *each = CONTAINER_OF(timer, struct watched, timer);
    EXPECT(each->due != 0 && each->due <= loop.now);
    each->due = 0;
}

TEST(timers_fire_once_and_on_time_however_they_are_moved) {
    struct random random = {4};
    loop_init(&loop, 123456789, 0);
    for (unsigned round = 0; round < 60000; round++) {
        struct watched *each = &watched[random_below(&random, COUNT_OF(watched))];
        each->timer.fire = on_fire;
        each->due = loop.now + 1 + random_below(&random, UINT64_C(1) << random_below(&random, 36));
        if (random_chance(&random, 50))
            each->due = 0;
        timer_set(&loop, &each->timer, each->due);
        loop.now += random_below(&random, UINT64_C(1) << random_below(&random, 22));
        loop_fire_timers(&loop);
        for (size_t i = 0; i < COUNT_OF(watched); i++)
            EXPECT(watched[i].due == 0 || watched[i].due + WHEEL_STEP > loop.now);
    }
}
