// Spinlocks.
#include "support.h"

typedef struct {
    pthread_spinlock_t lock;
    volatile long value;
} spin_counter;

static spin_counter *shared;

static int add_under_spinlock(void *lock) {
    REPEAT(MANY) {
        SUCCEEDS(((body *)lock)((void *)&shared->lock));
        bump(&shared->value);
        SUCCEEDS(pthread_spin_unlock(&shared->lock));
    }
    return 0;
}

TEST(a_spinlock_excludes_glibcs_callers_and_other_processes) {
    shared = map_zeroed(4096, MAP_SHARED);
    SUCCEEDS(pthread_spin_init(&shared->lock, PTHREAD_PROCESS_SHARED));
    pid_t child = fork();
    thread *bypasser = start(add_under_spinlock, GLIBC(pthread_spin_lock));
    together(2, add_under_spinlock, pthread_spin_lock);
    SUCCEEDS(finish(bypasser));
    if (!child) return;
    EQUAL(outcome_of(child), 0);
    EQUAL(shared->value, 6 * MANY);
}

TEST(a_spinlock_is_busy_while_it_is_held) {
    pthread_spinlock_t lock;
    SUCCEEDS(pthread_spin_init(&lock, PTHREAD_PROCESS_PRIVATE));
    SUCCEEDS(pthread_spin_lock(&lock));
    EQUAL(pthread_spin_trylock(&lock), EBUSY);
    EQUAL(GLIBC(pthread_spin_trylock)(&lock), EBUSY);
    SUCCEEDS(ELSEWHERE(pthread_spin_unlock, (void *)&lock));
    SUCCEEDS(pthread_spin_trylock(&lock));
    SUCCEEDS(pthread_spin_unlock(&lock));
    SUCCEEDS(pthread_spin_destroy(&lock));
}
