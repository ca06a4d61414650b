// Prints what can be seen from outside of the lock in force.
//
//   observe order [ALGORITHM] | sleep | readers | format
#include "../behaviour/support.h"

enum { WAITERS = 8 };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;

static int enter(void *number) {
    SUCCEEDS(pthread_mutex_lock(&mutex));
    printf("%d", (int)(intptr_t)number);
    return pthread_mutex_unlock(&mutex);
}

// Threads 0 to 7 queue in that order. Signals then reverse their order in the kernel, which is
// all the order that a lock without a queue has.
static void order(const char *algorithm) {
    int (*init)(void *, void *, const char *) = dlsym(RTLD_DEFAULT, "vsync_mutex_init");
    if (algorithm) SUCCEEDS(init(&mutex, NULL, algorithm));
    thread *waiters[WAITERS];
    SUCCEEDS(pthread_mutex_lock(&mutex));
    REPEAT(WAITERS) waiters[round] = start_blocked(enter, (void *)(intptr_t)round);
    REPEAT(WAITERS) interrupt(waiters[WAITERS - 1 - round], NULL);
    SUCCEEDS(pthread_mutex_unlock(&mutex));
    REPEAT(WAITERS) SUCCEEDS(finish(waiters[round]));
}

static int lock_once(void *held) {
    SUCCEEDS(pthread_mutex_lock(held));
    return pthread_mutex_unlock(held);
}

// Tells whether the second of two waiters goes to sleep before it has spent 50 ms of processor.
static void sleep_or_spin(void) {
    SUCCEEDS(pthread_mutex_lock(&mutex));
    thread *first = start_blocked(lock_once, &mutex), *second = start(lock_once, &mutex);
    clockid_t work;
    SUCCEEDS(pthread_getcpuclockid(second->handle, &work));
    AWAIT(second->id);
    AWAIT(is_asleep(second) || microseconds(work) > 50000);
    printf(microseconds(work) > 50000 ? "spins" : "sleeps");
    SUCCEEDS(pthread_mutex_unlock(&mutex));
    SUCCEEDS(finish(first));
    SUCCEEDS(finish(second));
}

static void readers(void) {
    SUCCEEDS(pthread_rwlock_rdlock(&rwlock));
    start_blocked(write_once, &rwlock);
    printf(ELSEWHERE(try_read_once, &rwlock) ? "wait" : "pass");
}

// Compares the bytes that a use leaves with those that glibc's own functions leave. The default
// mutex is glibc's to look at, but goes with our condition variable.
static void format(void) {
    SUCCEEDS(pthread_mutex_lock(&mutex));
    pthread_cond_t conds[2] = {PTHREAD_COND_INITIALIZER, PTHREAD_COND_INITIALIZER};
    EQUAL(pthread_cond_timedwait(&conds[0], &mutex, AT(1, 0)), ETIMEDOUT);
    EQUAL(GLIBC(pthread_cond_timedwait)(&conds[1], &mutex, AT(1, 0)), ETIMEDOUT);
    printf("mutex %s", memcmp(&conds[0], &conds[1], sizeof *conds) ? "vsync" : "glibc");
    pthread_rwlock_t theirs = rwlock;
    SUCCEEDS(pthread_rwlock_wrlock(&rwlock));
    SUCCEEDS(GLIBC(pthread_rwlock_wrlock)(&theirs));
    printf(", rwlock %s", memcmp(&rwlock, &theirs, sizeof theirs) ? "vsync" : "glibc");
}

int main(int count, char **arguments) {
    HOLDS(count > 1);
    if (!strcmp(arguments[1], "order")) order(arguments[2]);
    if (!strcmp(arguments[1], "sleep")) sleep_or_spin();
    if (!strcmp(arguments[1], "readers")) readers();
    if (!strcmp(arguments[1], "format")) format();
}
