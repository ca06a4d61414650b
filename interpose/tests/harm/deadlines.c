// Every timed call ends when the program's own clock reaches its deadline, and not before.
#include "../behaviour/support.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER, held = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;

#define TIMES_OUT(clock, function, ...) do {                \
    struct timespec deadline = time_in(clock, 10000);       \
    EQUAL(function(__VA_ARGS__, &deadline), ETIMEDOUT);     \
    HOLDS(has_passed(clock, &deadline));                    \
} while (0)

static int wait_for_each(void *unused) {
    SUCCEEDS(pthread_mutex_lock(&mutex));
    TIMES_OUT(CLOCK_REALTIME, pthread_cond_timedwait, &cond, &mutex);
    TIMES_OUT(CLOCK_MONOTONIC, pthread_cond_clockwait, &cond, &mutex, CLOCK_MONOTONIC);
    TIMES_OUT(CLOCK_REALTIME, pthread_mutex_timedlock, &held);
    TIMES_OUT(CLOCK_MONOTONIC, pthread_mutex_clocklock, &held, CLOCK_MONOTONIC);
    TIMES_OUT(CLOCK_REALTIME, pthread_rwlock_timedrdlock, &rwlock);
    TIMES_OUT(CLOCK_REALTIME, pthread_rwlock_timedwrlock, &rwlock);
    TIMES_OUT(CLOCK_REALTIME, pthread_rwlock_clockrdlock, &rwlock, CLOCK_REALTIME);
    TIMES_OUT(CLOCK_MONOTONIC, pthread_rwlock_clockwrlock, &rwlock, CLOCK_MONOTONIC);
    return unused != NULL;
}

int main(void) {
    alarm(60);
    SUCCEEDS(pthread_mutex_lock(&held));
    SUCCEEDS(pthread_rwlock_wrlock(&rwlock));
    return ELSEWHERE(wait_for_each, NULL);
}
