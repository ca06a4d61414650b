// A library whose names are also glibc's. Its wrappers reach glibc under a function's other name.
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>

#ifdef __x86_64__
__asm__(".symver old_name_of_lock, __pthread_mutex_lock@GLIBC_2.2.5");
#else
__asm__(".symver old_name_of_lock, __pthread_mutex_lock@GLIBC_2.17");
#endif
int old_name_of_lock(pthread_mutex_t *);
int __sigaction(int, const struct sigaction *, struct sigaction *);

int pthread_mutex_lock(pthread_mutex_t *mutex) { return old_name_of_lock(mutex); }

int sigaction(int number, const struct sigaction *new, struct sigaction *old) {
    return __sigaction(number, new, old);
}

// C11 threads of its own, with another code for success, and a variable. The headers declare the
// variable's name as a function.
int mtx_lock(void *mutex) { return mutex != NULL; }
long signal_set __asm__("sigset");

__attribute__((constructor)) static void use(void) {
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER, other;
    const char *what = getenv("USE");
    if (!what) abort();
    if (*what == 'l' && pthread_mutex_lock(&mutex)) abort();
    if (*what == 's' && sigaction(SIGUSR1, NULL, NULL)) abort();
    if (*what == 'c' && mtx_lock(&other) != 1) abort();
    if (*what == 'v') signal_set++;
}
