#include "dataplane/core/loop.h"

#define SLOT_BITS 8
_Static_assert(WHEEL_SLOTS == 1 << SLOT_BITS, "a level's slot is one byte of the step");

void loop_init(struct loop *loop, tick_t now, wall_t wall) {
    loop->now = now;
    loop->wall = wall;
    loop->step = now / WHEEL_STEP;
    list_init(&loop->ready);
    for (size_t level = 0; level < WHEEL_LEVELS; level++)
        for (size_t slot = 0; slot < WHEEL_SLOTS; slot++)
            list_init(&loop->wheel[level][slot]);
}

static struct list *slot_for(struct loop *loop, unsigned level, uint64_t step) {
    return &loop->wheel[level][(step >> level * SLOT_BITS) % WHEEL_SLOTS];
}

/* A distant timer goes in a coarse slot, which comes up before it is due and files it again. */
void timer_file(struct loop *loop, struct timer *timer) {
    const uint64_t reach = (UINT64_C(1) << WHEEL_LEVELS * SLOT_BITS) - 1;
    uint64_t ahead =
        clamp(excess(round_up(timer->due, WHEEL_STEP) / WHEEL_STEP, loop->step), 1, reach);
    unsigned level = (63 - __builtin_clzll(ahead)) / SLOT_BITS;
    uint64_t step = (loop->step + ahead) >> level * SLOT_BITS << level * SLOT_BITS;
    timer->filed_for = min_of(step * WHEEL_STEP, timer->due);
    list_move_to_end(slot_for(loop, level, step), &timer->link);
}

static void visit(struct loop *loop, struct list *slot) {
    struct list visiting;
    list_init(&visiting);
    list_splice(&visiting, slot);
    struct timer *timer;
    while ((timer = LIST_HEAD_ITEM(&visiting, struct timer, link)) != NULL) {
        prefetch(timer->link.next->next);
        list_remove(&timer->link);
        if (timer->due > loop->now) {
            timer_file(loop, timer);
        } else if (timer->due != 0) {
            timer->due = 0;
            timer->fire(timer);
        }
    }
}

void loop_fire_timers(struct loop *loop) {
    while (loop->step < loop->now / WHEEL_STEP) {
        uint64_t step = ++loop->step;
        for (unsigned level = 0; level < WHEEL_LEVELS; level++) {
            visit(loop, slot_for(loop, level, step));
            if ((step >> level * SLOT_BITS) % WHEEL_SLOTS != 0)
                break;
        }
    }
}

bool loop_run_tasks(struct loop *loop) {
    bool any = !list_empty(&loop->ready);
    struct task *task;
    while ((task = LIST_HEAD_ITEM(&loop->ready, struct task, link)) != NULL) {
        list_remove(&task->link);
        task->run(task);
    }
    return any;
}

static void wake_owner(struct timer *timer) {
    struct timed_task *timed = CONTAINER_OF(timer, struct timed_task, timer);
    task_wake(timed->loop, &timed->task);
}

void timed_task_init(struct timed_task *timed, struct loop *loop, void (*run)(struct task *task)) {
    *timed = (struct timed_task){.task.run = run, .timer.fire = wake_owner, .loop = loop};
}

void timed_task_cancel(struct timed_task *timed) {
    task_cancel(&timed->task);
    timer_cancel(&timed->timer);
}
