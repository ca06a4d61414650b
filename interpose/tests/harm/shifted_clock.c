// A wrapper like faketime: its clocks are a day ahead, and of all the timed calls it translates
// the deadline of pthread_cond_timedwait only.
#include <dlfcn.h>
#include <pthread.h>
#include <time.h>

enum { DAY = 86400 };

int clock_gettime(clockid_t clock, struct timespec *time) {
    int result = ((typeof(&clock_gettime))dlsym(RTLD_NEXT, "clock_gettime"))(clock, time);
    time->tv_sec += DAY;
    return result;
}

int pthread_cond_timedwait(pthread_cond_t *cond, pthread_mutex_t *mutex, const struct timespec *time) {
    struct timespec real = {time->tv_sec - DAY, time->tv_nsec};
    typeof(&pthread_cond_timedwait) next = dlsym(RTLD_NEXT, "pthread_cond_timedwait");
    return next(cond, mutex, &real);
}
