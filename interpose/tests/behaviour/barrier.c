// Barriers.
#include "support.h"
#include <limits.h>

enum { CREW = 4 };

static pthread_barrier_t barrier;
static atomic_int joined, serial_returns;
static int phase_of[CREW];

static int meet(body *wait, pthread_barrier_t *at) {
    int result = wait(at);
    if (result == PTHREAD_BARRIER_SERIAL_THREAD) serial_returns++;
    else SUCCEEDS(result);
    return result;
}

// Every second thread waits through `other_wait`.
static int work_in_phases(void *other_wait) {
    int self = joined++ % CREW;
    body *wait = self % 2 ? other_wait : BODY(pthread_barrier_wait);
    REPEAT(MANY) {
        phase_of[self] = round;
        meet(wait, &barrier);
        for (int other = 0; other < CREW; other++) EQUAL(phase_of[other], round);
        meet(wait, &barrier);
    }
    return 0;
}

TEST(a_barrier_has_one_serial_thread_a_round_with_glibcs_waiters_too) {
    SUCCEEDS(pthread_barrier_init(&barrier, NULL, CREW));
    together(CREW, work_in_phases, pthread_barrier_wait);
    together(CREW, work_in_phases, GLIBC(pthread_barrier_wait));
    EQUAL(serial_returns, 4 * MANY);
    SUCCEEDS(pthread_barrier_destroy(&barrier));
}

static int meet_once(void *at) {
    meet(BODY(pthread_barrier_wait), at);
    return 0;
}

TEST(a_barrier_lets_a_crowd_through_in_groups) {
    SUCCEEDS(pthread_barrier_init(&barrier, NULL, 3));
    REPEAT(10) together(12, meet_once, &barrier);
    EQUAL(serial_returns, 40);
    EQUAL(pthread_barrier_init(&barrier, NULL, 0), EINVAL);
}

TEST(a_barrier_outlives_its_count_of_arrivals) {
    SUCCEEDS(pthread_barrier_init(&barrier, NULL, CREW));
    // glibc's counts of arrivals, of those released, and of departures, near their reset.
    unsigned *words = (unsigned *)&barrier;
    words[0] = words[1] = words[4] = INT_MAX / CREW * CREW - 100 * CREW;
    together(CREW, work_in_phases, GLIBC(pthread_barrier_wait));
    EQUAL(serial_returns, 2 * MANY);
    EQUAL(words[0], (2 * MANY - 100) * CREW);
}

static int meet_and_unmap(void *at) {
    if (meet(BODY(pthread_barrier_wait), at) == 0) return 0;
    SUCCEEDS(pthread_barrier_destroy(at));
    return munmap(at, 4096);
}

TEST(a_barrier_may_be_destroyed_right_after_a_wait) {
    REPEAT(50) {
        pthread_barrier_t *mapped = map_zeroed(4096, MAP_PRIVATE);
        SUCCEEDS(pthread_barrier_init(mapped, NULL, CREW));
        together(CREW, meet_and_unmap, mapped);
    }
    EQUAL(serial_returns, 50);
}

TEST(neither_a_signal_nor_a_cancellation_ends_a_barrier_wait) {
    SUCCEEDS(pthread_barrier_init(&barrier, NULL, 2));
    thread *waiter = start_blocked(meet_once, &barrier);
    interrupt(waiter, NULL);
    SUCCEEDS(pthread_cancel(waiter->handle));
    await_blocked(waiter);
    meet_once(&barrier);
    SUCCEEDS(finish(waiter));
}

TEST(a_shared_barrier_works_between_processes) {
    pthread_barrier_t *shared = map_zeroed(4096, MAP_SHARED);
    pthread_barrierattr_t attributes;
    pthread_barrierattr_init(&attributes);
    SUCCEEDS(pthread_barrierattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED));
    SUCCEEDS(pthread_barrier_init(shared, &attributes, 2));
    pid_t child = fork();
    REPEAT(20) {
        if (child) usleep(500);
        meet_once(shared);
    }
    if (child) EQUAL(outcome_of(child), 0);
}
