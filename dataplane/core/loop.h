/* A worker's tasks and timers. Time is an input: nothing here reads a clock. */
#pragma once

#include "cache/base/list.h"

#define WHEEL_LEVELS 3
#define WHEEL_SLOTS 256
#define WHEEL_STEP MILLISECOND

/* Something that runs when woken, and works out from its own state what there is to do. */
struct task {
    struct link link;
    void (*run)(struct task *task);
};

struct timer {
    struct link link;
    tick_t due;       /* 0 when stopped */
    tick_t filed_for; /* when the wheel will next look at it, never after `due` */
    void (*fire)(struct timer *timer);
};

struct loop {
    tick_t now;
    wall_t wall;
    struct list ready;
    uint64_t step; /* the wheel has been turned through this one */
    struct list wheel[WHEEL_LEVELS][WHEEL_SLOTS];
};

void loop_init(struct loop *loop, tick_t now, wall_t wall);

/* Fires the timers that are due by `loop->now`. None fires early, or more than a step late. */
void loop_fire_timers(struct loop *loop);

/* Runs tasks until none is ready. Returns whether any was. */
bool loop_run_tasks(struct loop *loop);

static inline void task_wake(struct loop *loop, struct task *task) {
    if (!is_linked(&task->link))
        list_append(&loop->ready, &task->link);
}

static inline void task_cancel(struct task *task) {
    list_remove(&task->link);
}

void timer_file(struct loop *loop, struct timer *timer);

/* Putting a timer off, which is what nearly every packet does, is one store. */
static inline void timer_set(struct loop *loop, struct timer *timer, tick_t due) {
    timer->due = due;
    if (due != 0 && (!is_linked(&timer->link) || due < timer->filed_for))
        timer_file(loop, timer);
}

/* Must be called before the timer's memory is reused. */
static inline void timer_cancel(struct timer *timer) {
    timer->due = 0;
    list_remove(&timer->link);
}

/* The sooner of two deadlines, either of which may be unset. */
static inline tick_t sooner(tick_t a, tick_t b) {
    return min_of(a - 1, b - 1) + 1;
}

/* A task with a timer that wakes it. */
struct timed_task {
    struct task task;
    struct timer timer;
    struct loop *loop;
};

void timed_task_init(struct timed_task *timed, struct loop *loop, void (*run)(struct task *task));
void timed_task_cancel(struct timed_task *timed);
