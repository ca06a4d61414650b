#include "workload.h"

enum { THREADS = 4, ROUNDS = 24 };

static const calls own = CALLS(AS_LINKED);
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static volatile long locked, written, rounds, arrivals, last_round = -1, running;

static void add_slowly(volatile long *count) {
    long before = *count;
    for (volatile int step = 0; step < 100; step++) {}
    *count = before + 1;
}

// Waits for the other threads, and tells whether there is another round.
static bool meet(const calls *by) {
    SUCCEEDS(by->lock(&mutex));
    long round = rounds;
    if (++arrivals % THREADS == 0) rounds++, by->broadcast(&changed);
    if (rounds == round) by->timed_wait(&changed, &mutex, AT(1, 0));
    while (rounds == round) SUCCEEDS(by->wait(&changed, &mutex));
    bool goes_on = rounds != last_round;
    SUCCEEDS(by->unlock(&mutex));
    return goes_on;
}

static int work(void *given) {
    const calls *by = given;
    while (meet(by)) {
        REPEAT(1000) by->lock(&mutex), add_slowly(&locked), by->unlock(&mutex);
        REPEAT(600) {
            SUCCEEDS(by->read(&rwlock));
            long seen = written;
            for (volatile int step = 0; step < 20; step++) {}
            EQUAL(written, seen);
            SUCCEEDS(by->release(&rwlock));
        }
        REPEAT(100) by->write(&rwlock), add_slowly(&written), by->release(&rwlock);
    }
    by->lock(&mutex), running--, by->broadcast(&changed);
    // Ending a thread takes system calls of its own.
    for (pthread_cond_t never = PTHREAD_COND_INITIALIZER;;) by->wait(&never, &mutex);
    return 0;
}

void start_workload(const calls *other) {
    running = THREADS;
    REPEAT(THREADS) start(work, (void *)(round % 2 && other ? other : &own));
    SUCCEEDS(pthread_mutex_lock(&mutex));
    while (rounds < 2) SUCCEEDS(pthread_cond_wait(&changed, &mutex));
    SUCCEEDS(pthread_mutex_unlock(&mutex));
}

void finish_workload(void) {
    SUCCEEDS(pthread_mutex_lock(&mutex));
    last_round = rounds + ROUNDS;
    while (running) SUCCEEDS(pthread_cond_wait(&changed, &mutex));
    EQUAL(locked, (rounds - 1) * THREADS * 1000);
    EQUAL(written, (rounds - 1) * THREADS * 100);
}
