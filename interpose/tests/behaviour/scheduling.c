// Real-time threads. Without the right to be one, each test ends at once.
#include "support.h"
#include <sched.h>
#include <sys/syscall.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
static int order;

static void take_priority(int priority) {
    if (pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){priority})) exit(0);
}

static void outrank_all_on_one_processor(void) {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    SUCCEEDS(sched_setaffinity(0, sizeof one, &one));
    take_priority(9);
}

static int lock_at(void *priority) {
    take_priority((intptr_t)priority);
    SUCCEEDS(pthread_mutex_lock(&mutex));
    order = order * 10 + (intptr_t)priority;
    return pthread_mutex_unlock(&mutex);
}

static int write_at(void *priority) {
    take_priority((intptr_t)priority);
    SUCCEEDS(pthread_rwlock_wrlock(&rwlock));
    order = order * 10 + (intptr_t)priority;
    return pthread_rwlock_unlock(&rwlock);
}

// Each is woken in vain after a long wait, which would earn an ordinary thread the next turn.
static void queue_three(body *enter, body *lock, body *unlock, void *object) {
    outrank_all_on_one_processor();
    SUCCEEDS(lock(object));
    thread *waiters[3];
    REPEAT(3) {
        waiters[round] = start_blocked(enter, (void *)(intptr_t)(int[]){2, 1, 3}[round]);
        usleep(10000);
        SUCCEEDS(unlock(object));
        SUCCEEDS(lock(object));
        usleep(1000);
    }
    EQUAL(order, 0);
    SUCCEEDS(unlock(object));
    REPEAT(3) SUCCEEDS(finish(waiters[round]));
    EQUAL(order, 321);
}

TEST(real_time_threads_lock_in_priority_order) {
    queue_three(lock_at, BODY(pthread_mutex_lock), BODY(pthread_mutex_unlock), &mutex);
}

TEST(real_time_threads_write_in_priority_order) {
    queue_three(write_at, BODY(pthread_rwlock_wrlock), BODY(pthread_rwlock_unlock), &rwlock);
}

// Another process gives it the policy, so no call of its own tells. A yield would cost a period.
TEST(a_deadline_thread_keeps_its_budget) {
    struct { uint32_t size, policy; uint64_t flags, unused, runtime, deadline, period; } attributes =
        {48, SCHED_DEADLINE, 0, 0, 200000000, 4000000000, 4000000000};
    pid_t parent = getpid(), child = fork();
    if (child == 0) _exit(syscall(SYS_sched_setattr, parent, &attributes, 0) != 0);
    if (outcome_of(child)) return;
    int64_t began = microseconds(CLOCK_MONOTONIC);
    SUCCEEDS(pthread_mutex_lock(&mutex));
    REPEAT(8) pthread_cond_timedwait(&cond, &mutex, IN(CLOCK_REALTIME, 200));
    HOLDS(microseconds(CLOCK_MONOTONIC) - began < 3000000);
}
